#include "cluster/trimmer.h"

#include "base/clock.h"

#define AGE (2 * SECOND)
#define STUCK_PATIENCE (10 * SECOND)
#define COMPACTION_PAUSE (30 * SECOND)

/* Whatever is not in its store is gone when a member restarts. */
struct packet_id trimmer_claim(const struct census *census, const struct member *member)
{
    const struct member_report *report = &member->report;
    if (!member->is_alive)
        return (struct packet_id){report->anchor + 1, 0};
    return (struct packet_id){report->next.anchor,
                              report->term == census->head.term ? report->next.part : 0};
}

bool trimmer_is_pressed(const struct trimmer *trimmer, const struct census *census)
{
    return census->head.bytes - census->tail.bytes > trimmer->budget / 4 * 3;
}

static void note_head(struct trimmer *trimmer, const struct census *census)
{
    struct log_tail *marks = trimmer->marks;
    size_t gone = 0;
    while (gone < trimmer->mark_count && marks[gone].bytes <= census->tail.bytes)
        gone++;
    trimmer->mark_count -= gone;
    memmove(marks, marks + gone, trimmer->mark_count * sizeof *marks);

    size_t count = trimmer->mark_count;
    uint64_t before = count > 1 ? marks[count - 2].bytes : census->tail.bytes;
    if (count && marks[count - 1].bytes == census->head.bytes)
        return;
    if (count == COUNT_OF(trimmer->marks) ||
        (count && marks[count - 1].bytes - before < trimmer->budget / TRIMMER_MARKS))
        count--;
    marks[count] = (struct log_tail){log_head_next(census->head), census->head.bytes};
    trimmer->mark_count = count + 1;
}

static void note_age(struct trimmer *trimmer, const struct census *census, uint64_t now)
{
    if (now - trimmer->aging_since < AGE)
        return;
    trimmer->aged = trimmer->aging;
    trimmer->aging = (struct packet_id){census->head.anchor + 1, 0};
    trimmer->aging_since = now;
}

enum claimants {
    ALL_MEMBERS,
    LIVE_MEMBERS,
    MOVING_MEMBERS, /* live, and not at the very tail */
};

/* A member that the log no longer reaches has no claim. */
static struct packet_id least_claim(const struct census *census, enum claimants claimants,
                                    struct packet_id least)
{
    for (size_t i = 0; i < census->member_count; i++) {
        const struct member *member = &census->members[i];
        struct packet_id claim = trimmer_claim(census, member);
        if (member->id == census->head.member || packet_id_before(claim, census->tail.first) ||
            (claimants >= LIVE_MEMBERS && !member->is_alive) ||
            (claimants == MOVING_MEMBERS && !packet_id_before(census->tail.first, claim)))
            continue;
        least = packet_id_min(least, claim);
    }
    return least;
}

static struct packet_id plan_under_pressure(struct trimmer *trimmer, const struct census *census,
                                            struct packet_id limit, uint64_t now)
{
    const struct log_tail *mark = trimmer->marks;
    while (census->head.bytes - mark->bytes > trimmer->budget / 8 * 5)
        mark++;
    limit = packet_id_min(limit, mark->first);
    struct packet_id first = least_claim(census, LIVE_MEMBERS, limit);
    bool is_stuck = !packet_id_before(census->tail.first, first);
    if (!is_stuck || !trimmer->stuck_since)
        trimmer->stuck_since = is_stuck ? now : 0;
    if (!is_stuck || now - trimmer->stuck_since < STUCK_PATIENCE)
        return first;
    trimmer->stuck_since = 0;
    return least_claim(census, MOVING_MEMBERS, limit);
}

struct log_tail trimmer_plan(struct trimmer *trimmer, const struct census *census, uint64_t written,
                             uint64_t now)
{
    note_head(trimmer, census);
    note_age(trimmer, census, now);
    struct packet_id limit =
        packet_id_min(log_head_next(census->head), (struct packet_id){written + 1, 0});
    struct packet_id first = least_claim(census, ALL_MEMBERS, packet_id_min(limit, trimmer->aged));
    first.part = 0;
    if (trimmer_is_pressed(trimmer, census)) {
        struct packet_id pressed = plan_under_pressure(trimmer, census, limit, now);
        first = packet_id_before(first, pressed) ? pressed : first;
    } else {
        trimmer->stuck_since = 0;
    }

    struct log_tail tail = census->tail;
    tail.first = packet_id_before(tail.first, first) ? first : tail.first;
    for (size_t i = 0; i < trimmer->mark_count; i++) {
        if (!packet_id_before(tail.first, trimmer->marks[i].first))
            tail.bytes = trimmer->marks[i].bytes;
    }
    return tail;
}

/* A compaction reads all that etcd has, so it waits until it is worth that. */
bool trimmer_wants_compaction(struct trimmer *trimmer, const struct census *census, uint64_t now)
{
    if (census->revision == trimmer->compacted_revision ||
        (census->tail.bytes - trimmer->compacted_bytes < trimmer->budget / 4 &&
         now - trimmer->compacted_at < COMPACTION_PAUSE))
        return false;
    trimmer->compacted_bytes = census->tail.bytes;
    trimmer->compacted_revision = census->revision;
    trimmer->compacted_at = now;
    return true;
}
