"""What can befall a cluster. Each fault lasts until it has had its effect, and is then undone."""

import contextlib
import signal
import time

from cluster import LEASE_SECONDS, attempt

BALLAST_BYTES = 256 << 10
LOG_KEYS = "/log/"
OWNER_KEY = "/state/owner"
STRIKES = 3


class Faults:
    def __init__(self, cluster, random):
        self.cluster, self.etcd, self.random = cluster, cluster.etcd, random

    def replica(self):
        primary = self.cluster.primary()
        return self.random.choice([one for one in self.cluster.members if one is not primary])

    def linger(self, most=LEASE_SECONDS / 4):
        time.sleep(self.random.uniform(0, most))

    # ---- Ways of taking a member out

    @contextlib.contextmanager
    def killed(self, member, kill=True):
        member.stop(kill)
        yield
        member.start()
        self.cluster.employ(member)

    def unmounted(self, member):
        return self.killed(member, kill=False)

    @contextlib.contextmanager
    def frozen(self, member):
        member.freeze()
        yield
        member.thaw()

    @contextlib.contextmanager
    def blackholed(self, member):
        member.proxy.blackhole()
        yield
        member.proxy.heal()

    @contextlib.contextmanager
    def refused(self, member):
        member.proxy.refuse()
        yield
        member.proxy.heal()

    @contextlib.contextmanager
    def unanswered(self, member):
        """etcd has its last commit, but it cannot know."""
        self.catch(member, "drop", self.random.choice(("refuse", "blackhole")))
        yield
        member.proxy.heal()

    @contextlib.contextmanager
    def overtaken(self, member):
        """Its last commit reaches etcd only after those of the next primary."""
        self.catch(member, "hold", "refuse")
        yield
        member.proxy.release()
        member.proxy.heal()

    def catch(self, member, trap, then="count"):
        """Should the member lose its role before it sends a commit, it is given it back."""
        count = member.proxy.count()
        getattr(member.proxy, trap)(LOG_KEYS, then)

        def caught():
            if member.proxy.count() == count and member.counter("role") != "primary":
                attempt(member.mount.put, ".cluster", b"promote\n")
            return member.proxy.count() > count

        self.cluster.wait_until(caught, f"the proxy can {trap} a request of {member.name}")
        self.cluster.figures["dropped_replies" if trap == "drop" else "late_requests"] += 1

    # ---- The primary

    def depose(self, way):
        primary = self.cluster.primary()
        with way(primary):
            self.cluster.wait_for_commit(without=primary)
            self.linger()
        self.cluster.figures["failovers"] += 1

    def disturb(self):
        """For about as long as its lease has left, so that it may or may not stay."""
        way = self.random.choice((self.killed, self.frozen, self.blackholed, self.refused))
        with way(self.cluster.primary()):
            self.linger(LEASE_SECONDS * 1.2)

    def drop_claim(self):
        """The member that wins the next term does not hear of it."""
        proxies = [member.proxy for member in self.cluster.members]
        before = sum(proxy.count() for proxy in proxies)
        for proxy in proxies:
            proxy.drop(OWNER_KEY)

        def dropped():
            self.depose(self.unmounted)
            return sum(proxy.count() for proxy in proxies) - before

        self.cluster.figures["dropped_replies"] += self.cluster.wait_until(dropped, "one claims")
        for proxy in proxies:
            proxy.heal()

    def kill_all(self):
        """With etcd too. The members come back in any order."""
        members = self.random.sample(self.cluster.members, len(self.cluster.members))
        with contextlib.ExitStack() as outage:
            for member in members:
                outage.enter_context(self.killed(member))
            with contextlib.ExitStack() as etcd_outage:
                for index in range(len(self.etcd.ports)):
                    etcd_outage.enter_context(self.etcd_killed(index))
            self.etcd.leader()

    def drop_replies(self):
        for _ in range(STRIKES):
            self.catch(self.cluster.primary(), "drop")

    def delay_requests(self):
        """Each arrives just before the primary's second try, or after it."""
        for _ in range(STRIKES):
            primary = self.cluster.primary()
            self.catch(primary, "hold")
            self.linger(0.2)
            primary.proxy.release()

    def hand_over(self):
        for _ in range(STRIKES):
            member = self.replica()
            self.cluster.wait_until(lambda: attempt(member.mount.put, ".cluster", b"promote\n"),
                                    f"{member.name} is promoted")
            self.cluster.wait_for_commit()
            self.cluster.figures["handovers"] += 1

    # ---- A replica

    def interrupt(self, way):
        replica = self.replica()
        with way(replica):
            self.linger(LEASE_SECONDS)
            self.cluster.wait_for_commit(without=replica)

    def strand(self):
        """The replica stays away until the log has been trimmed past it."""
        replica = self.replica()
        way = self.random.choice((self.killed, self.frozen, self.refused))
        record = b"putn bulk/ballast %d\n" % BALLAST_BYTES + self.random.randbytes(BALLAST_BYTES)

        def add_ballast(mount):
            with open(f"{mount.folder}/.batch", "wb") as batch:
                batch.write(record)

        def trimmed():
            self.cluster.write(add_ballast, without=replica)
            return self.cluster.primary(replica).counter("cluster.log.first") > missed

        with way(replica):
            self.cluster.wait_for_commit(without=replica)
            self.cluster.write(add_ballast, without=replica)
            missed = self.cluster.primary(replica).counter("changes.cursor")
            self.cluster.wait_until(trimmed, f"the log is trimmed past commit {missed}")
        self.cluster.figures["strandings"] += 1

    # ---- etcd's leader

    @contextlib.contextmanager
    def etcd_killed(self, index):
        self.etcd.kill(index)
        yield
        self.etcd.start(index)

    @contextlib.contextmanager
    def etcd_frozen(self, index):
        self.etcd.processes[index].send_signal(signal.SIGSTOP)
        yield
        self.etcd.processes[index].send_signal(signal.SIGCONT)

    @contextlib.contextmanager
    def etcd_cut_off(self, index):
        self.etcd.cut_off(index)
        yield
        self.etcd.network.heal()

    def depose_etcd(self, way):
        """The cluster must commit again while that member is still away."""
        leader = self.etcd.leader()
        with way(leader):
            self.etcd.leader(without=leader)
            self.cluster.wait_for_commit()
        self.etcd.leader()
        self.cluster.figures["etcd_elections"] += 1


FAULTS = {
    "kill-primary": lambda faults: faults.depose(faults.killed),
    "freeze-primary": lambda faults: faults.depose(faults.frozen),
    "blackhole-primary": lambda faults: faults.depose(faults.blackholed),
    "refuse-primary": lambda faults: faults.depose(faults.refused),
    "unmount-primary": lambda faults: faults.depose(faults.unmounted),
    "drop-and-cut": lambda faults: faults.depose(faults.unanswered),
    "hold-and-cut": lambda faults: faults.depose(faults.overtaken),
    "disturb-primary": Faults.disturb,
    "drop-claim": Faults.drop_claim,
    "kill-all": Faults.kill_all,
    "drop-replies": Faults.drop_replies,
    "delay-requests": Faults.delay_requests,
    "hand-over": Faults.hand_over,
    "kill-replica": lambda faults: faults.interrupt(faults.killed),
    "freeze-replica": lambda faults: faults.interrupt(faults.frozen),
    "cut-replica": lambda faults: faults.interrupt(
        faults.random.choice((faults.blackholed, faults.refused))),
    "strand-replica": Faults.strand,
    "kill-etcd": lambda faults: faults.depose_etcd(faults.etcd_killed),
    "freeze-etcd": lambda faults: faults.depose_etcd(faults.etcd_frozen),
    "cut-etcd": lambda faults: faults.depose_etcd(faults.etcd_cut_off),
}
