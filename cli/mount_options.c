#include "cli/mount_options.h"

#include <fnmatch.h>
#include <unistd.h>

#include "cli/message.h"
#include "cli/parse.h"
#include "cli/path.h"

#define DEFAULT_POOL (256 * MIB)
#define LEAST_POOL (8 * MIB)
#define LEAST_CHECKPOINT MIB
#define MOST_CHECKPOINT (64 * GIB)
#define LEAST_SPILL (4 * KIB)
#define MOST_SPILL GIB
#define LEAST_CHANGES (64 * KIB)
#define MOST_CHANGES (64 * GIB)
#define DEFAULT_ETCD_LOG (256 * MIB)
#define LEAST_ETCD_LOG MIB
#define MOST_ETCD_LOG (64 * GIB)
enum {
    DEFAULT_LEASE_SECONDS = 5,
    LEAST_LEASE_SECONDS = 2,
    MOST_LEASE_SECONDS = 60,
    DEFAULT_TXN_TIMEOUT_SECONDS = 300,
    MOST_SYNC_MILLISECONDS = 60 * 1000,
};

/* Patterns for what libfuse 3.14 and fusermount3 both accept. */
static const char *const passed_on[] = {
    "suid", "nosuid", "dev",   "nodev",   "exec",    "noexec",
    "sync", "async",  "atime", "noatime", "dirsync", "default_permissions",
    NULL,
};

/* Patterns for what concerns only mount(8) or systemd, or changes nothing here. libfuse would
 * reject these. */
static const char *const ignored[] = {
    "",
    "defaults",
    "auto",
    "noauto",
    "nofail",
    "_netdev",
    "user",
    "user=*",
    "users",
    "nouser",
    "owner",
    "group",
    "comment=*",
    "[xX]-*",
    "diratime",
    "nodiratime",
    "relatime",
    "norelatime",
    "lazytime",
    "nolazytime",
    "strictatime",
    "nostrictatime",
    "iversion",
    "noiversion",
    "nomand",
    "silent",
    "loud",
    NULL,
};

static bool matches_any(const char *word, const char *const *patterns)
{
    for (; *patterns; patterns++) {
        if (fnmatch(*patterns, word, 0) == 0)
            return true;
    }
    return false;
}

static int set_pool(const char *value, struct daemon_options *options)
{
    if (parse_size(value, LEAST_POOL, &options->pool_bytes))
        return MESSAGE_REFUSE(-EINVAL, "pool=%s: give a size of at least 8M, such as 256M", value);
    return 0;
}

static int set_hot_max(const char *value, struct daemon_options *options)
{
    if (parse_size(value, 1, &options->hot_max_bytes))
        return MESSAGE_REFUSE(-EINVAL, "hot_max=%s: give a size above 0, such as 2G", value);
    return 0;
}

static int set_checkpoint(const char *value, struct daemon_options *options)
{
    if (parse_size(value, LEAST_CHECKPOINT, &options->checkpoint_bytes) ||
        options->checkpoint_bytes > MOST_CHECKPOINT)
        return MESSAGE_REFUSE(-EINVAL, "checkpoint=%s: give a size from 1M to 64G", value);
    return 0;
}

static int set_spill(const char *value, struct daemon_options *options)
{
    if (parse_size(value, LEAST_SPILL, &options->spill_bytes) || options->spill_bytes > MOST_SPILL)
        return MESSAGE_REFUSE(-EINVAL, "spill=%s: give a size from 4K to 1G", value);
    return 0;
}

static int set_changes(const char *value, struct daemon_options *options)
{
    uint64_t bytes = 0;
    if (parse_size(value, 0, &bytes) || (bytes && bytes < LEAST_CHANGES) || bytes > MOST_CHANGES)
        return MESSAGE_REFUSE(-EINVAL, "changes=%s: give a size from 64K to 64G, or 0 for no feed",
                              value);
    options->changes_bytes = bytes;
    return 0;
}

static int set_txn_timeout(const char *value, struct daemon_options *options)
{
    uint64_t seconds;
    if (parse_number(value, 0, UINT32_MAX, &seconds))
        return MESSAGE_REFUSE(-EINVAL, "txn_timeout=%s: give whole seconds, or 0 for never", value);
    options->txn_timeout_seconds = (uint32_t)seconds;
    return 0;
}

static int set_sync(const char *value, struct daemon_options *options)
{
    options->sync_milliseconds = 0;
    if (strcmp(value, "commit") != 0 &&
        parse_number(value, 0, MOST_SYNC_MILLISECONDS, &options->sync_milliseconds))
        return MESSAGE_REFUSE(-EINVAL, "sync=%s: give 'commit', or up to %d milliseconds", value,
                              MOST_SYNC_MILLISECONDS);
    return 0;
}

static bool is_url(const char *text, size_t size)
{
    size_t scheme = strncmp(text, "http://", strlen("http://")) == 0     ? strlen("http://")
                    : strncmp(text, "https://", strlen("https://")) == 0 ? strlen("https://")
                                                                         : size;
    return scheme < size && text[scheme] != '/' && strcspn(text, " \t\n@?#") >= size;
}

static int set_etcd(const char *value, struct daemon_options *options)
{
    size_t count = 0;
    for (const char *url = value;; url++) {
        size_t size = strcspn(url, "+");
        if (!is_url(url, size) || ++count > CLUSTER_URLS_MAX)
            return MESSAGE_REFUSE(-EINVAL,
                                  "etcd=%s: give up to %d URLs such as https://HOST:2379, with + "
                                  "between them",
                                  value, CLUSTER_URLS_MAX);
        url += size;
        if (!*url)
            break;
    }
    options->cluster.urls = value;
    return 0;
}

static int set_cluster(const char *value, struct daemon_options *options)
{
    if (!*value || strlen(value) > CLUSTER_NAME_MAX || fnmatch("*[!A-Za-z0-9._-]*", value, 0) == 0)
        return MESSAGE_REFUSE(-EINVAL, "cluster=%s: give up to %d letters, digits, '.', '_' or '-'",
                              value, CLUSTER_NAME_MAX);
    options->cluster.name = value;
    return 0;
}

/* The daemon leaves its working folder, and reads the file again for each connection. */
static int set_file(const char *option, const char *value, char path[PATH_MAX])
{
    char folder[PATH_MAX];
    int error = access(value, R_OK) < 0         ? last_error()
                : value[0] == '/'               ? path_copy(path, value)
                : getcwd(folder, sizeof folder) ? path_join(path, folder, value)
                                                : last_error();
    return error ? MESSAGE_FAIL(error, "%s=%s: cannot read it", option, value) : 0;
}

static int set_etcd_ca(const char *value, struct daemon_options *options)
{
    return set_file("etcd_ca", value, options->cluster.ca);
}

static int set_etcd_cert(const char *value, struct daemon_options *options)
{
    return set_file("etcd_cert", value, options->cluster.certificate);
}

static int set_etcd_key(const char *value, struct daemon_options *options)
{
    return set_file("etcd_key", value, options->cluster.key);
}

static int set_etcd_lease(const char *value, struct daemon_options *options)
{
    if (parse_number(value, LEAST_LEASE_SECONDS, MOST_LEASE_SECONDS,
                     &options->cluster.lease_seconds))
        return MESSAGE_REFUSE(-EINVAL, "etcd_lease=%s: give whole seconds from %d to %d", value,
                              LEAST_LEASE_SECONDS, MOST_LEASE_SECONDS);
    return 0;
}

static int set_etcd_log(const char *value, struct daemon_options *options)
{
    if (parse_size(value, LEAST_ETCD_LOG, &options->cluster.log_bytes) ||
        options->cluster.log_bytes > MOST_ETCD_LOG)
        return MESSAGE_REFUSE(-EINVAL, "etcd_log=%s: give a size from 1M to 64G", value);
    return 0;
}

static const struct {
    const char *prefix;
    int (*set)(const char *value, struct daemon_options *options);
} with_values[] = {
    {"pool=", set_pool},
    {"hot_max=", set_hot_max},
    {"checkpoint=", set_checkpoint},
    {"spill=", set_spill},
    {"txn_timeout=", set_txn_timeout},
    {"sync=", set_sync},
    {"changes=", set_changes},
    {"etcd=", set_etcd},
    {"cluster=", set_cluster},
    {"etcd_ca=", set_etcd_ca},
    {"etcd_cert=", set_etcd_cert},
    {"etcd_key=", set_etcd_key},
    {"etcd_lease=", set_etcd_lease},
    {"etcd_log=", set_etcd_log},
};

static int apply(const char *word, struct daemon_options *options, struct buffer *kernel_options)
{
    for (size_t i = 0; i < COUNT_OF(with_values); i++) {
        size_t length = strlen(with_values[i].prefix);
        if (strncmp(word, with_values[i].prefix, length) == 0)
            return with_values[i].set(word + length, options);
    }
    if (strcmp(word, "ro") == 0 || strcmp(word, "rw") == 0)
        options->read_only = strcmp(word, "ro") == 0;
    else if (strcmp(word, "allow_other") == 0)
        options->allow_other = true;
    else if (matches_any(word, passed_on))
        buffer_printf(kernel_options, "%s%s", kernel_options->size ? "," : "", word);
    else if (!matches_any(word, ignored))
        return MESSAGE_REFUSE(-EINVAL, "unknown mount option '%s'", word);
    return 0;
}

void mount_options_set_defaults(struct daemon_options *options)
{
    uint64_t memory = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    *options = (struct daemon_options){
        .pool_bytes = DEFAULT_POOL,
        .hot_max_bytes = memory / 2,
        .changes_bytes = DAEMON_DEFAULT_CHANGES,
        .txn_timeout_seconds = DEFAULT_TXN_TIMEOUT_SECONDS,
    };
}

int mount_options_parse(char *list, struct daemon_options *options, struct buffer *kernel_options)
{
    int error = 0;
    while (list && !error)
        error = apply(strsep(&list, ","), options, kernel_options);
    return error;
}

static const char *cluster_fault(const struct daemon_options *options)
{
    const struct cluster_options *cluster = &options->cluster;
    bool has_tls = cluster->ca[0] || cluster->certificate[0] || cluster->key[0];
    if (!cluster->urls)
        return cluster->name || has_tls || cluster->lease_seconds || cluster->log_bytes
                   ? "the options of a cluster need etcd=URL"
                   : NULL;
    if (!cluster->name)
        return "etcd= needs cluster=NAME";
    if (!cluster->certificate[0] != !cluster->key[0])
        return "etcd_cert= and etcd_key= go together";
    if (has_tls && strstr(cluster->urls, "http://"))
        return "etcd_ca=, etcd_cert= and etcd_key= need URLs that start with https://";
    return options->sync_milliseconds ? "a cluster's commits are durable when they return, so "
                                        "sync=MILLISECONDS cannot go with etcd="
                                      : NULL;
}

int mount_options_finish(struct daemon_options *options)
{
    struct cluster_options *cluster = &options->cluster;
    if (cluster_fault(options))
        return MESSAGE_REFUSE(-EINVAL, "%s", cluster_fault(options));
    cluster->lease_seconds =
        cluster->lease_seconds ? cluster->lease_seconds : DEFAULT_LEASE_SECONDS;
    cluster->log_bytes = cluster->log_bytes ? cluster->log_bytes : DEFAULT_ETCD_LOG;
    return 0;
}
