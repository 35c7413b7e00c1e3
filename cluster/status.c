/* What a member says of itself and the others. */
#include <inttypes.h>

#include "cluster/cluster_state.h"

bool cluster_is_primary(struct cluster *cluster)
{
    return cluster_leads(cluster) && !manager_refusal(cluster->manager);
}

static uint64_t known_head(const struct cluster *cluster, uint64_t durable)
{
    return max_u64(cluster->census.head.anchor, durable);
}

void cluster_count(struct cluster *cluster, counter_visitor *visit, void *context)
{
    const struct census *census = &cluster->census;
    pthread_mutex_lock(&cluster->mutex);
    uint64_t durable = manager_durable(cluster->manager).tick;
    visit(context, "cluster.lag", cluster->led_lease ? 0 : known_head(cluster, durable) - durable);
    visit(context, "cluster.connected", cluster->is_connected);
    visit(context, "cluster.term", census->head.term);
    visit(context, "cluster.copies", cluster->copies);
    visit(context, "cluster.rollbacks", cluster->rollbacks);
    visit(context, "cluster.log.bytes", census->head.bytes - census->tail.bytes);
    visit(context, "cluster.log.first", census->tail.first.anchor);
    pthread_mutex_unlock(&cluster->mutex);
}

static const char *role_of(const struct census *census, const struct member *member)
{
    return member->id == census->owner.member ? "primary"
           : !member->is_alive                ? "down"
           : member->report.copy              ? "copying"
                                              : "replica";
}

/* It knows better than etcd where it stands itself. */
static void describe_member(struct cluster *cluster, const struct member *member, bool is_primary,
                            uint64_t durable, struct buffer *text)
{
    const struct census *census = &cluster->census;
    bool is_self = member->id == cluster->presence.member;
    uint64_t head = known_head(cluster, durable);
    uint64_t anchor = is_self                              ? durable
                      : member->id == census->owner.member ? head
                                                           : min_u64(member->report.anchor, head);
    const char *own_role = is_primary ? "primary" : cluster->report.copy ? "copying" : "replica";
    buffer_printf(text, "member %016" PRIx64 " %s %" PRIu64 " %" PRIu64 " ", member->id,
                  is_self ? own_role : role_of(census, member), anchor, head - anchor);
    buffer_append_slice(text, is_self              ? buffer_slice(&cluster->label)
                              : member->label.size ? buffer_slice(&member->label)
                                                   : slice_text("? ?"));
    buffer_append_byte(text, '\n');
}

void cluster_describe(struct cluster *cluster, struct buffer *text)
{
    const struct census *census = &cluster->census;
    const struct member self = {.id = cluster->presence.member};
    pthread_mutex_lock(&cluster->mutex);
    bool is_primary = cluster_is_primary(cluster);
    uint64_t durable = manager_durable(cluster->manager).tick;
    buffer_printf(text, "cluster %s\nself %016" PRIx64 "\netcd %s\nhead %" PRIu64 "\n",
                  cluster->setup.options.name, self.id,
                  cluster->is_connected ? "reachable" : "unreachable",
                  known_head(cluster, durable));
    for (size_t i = 0; i < census->member_count; i++)
        describe_member(cluster, &census->members[i], is_primary, durable, text);
    if (!census_member(census, self.id))
        describe_member(cluster, &self, is_primary, durable, text);
    pthread_mutex_unlock(&cluster->mutex);
}
