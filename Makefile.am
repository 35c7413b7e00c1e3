AM_CPPFLAGS = -I$(top_srcdir) -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DFUSE_USE_VERSION=312 \
	$(CORE_CFLAGS) $(FUSE_CFLAGS) $(JANSSON_CFLAGS) $(CMOCKA_CFLAGS)
AM_CFLAGS = -std=gnu11 -pthread -Wall -Wextra -Werror -Wshadow -Wstrict-prototypes \
	-Wmissing-prototypes

bin_PROGRAMS = tandemfs
tandemfs_SOURCES =
tandemfs_LDADD = libmount.a libstore.a $(FUSE_LIBS) $(CORE_LIBS) $(JANSSON_LIBS)

# libstore.a is everything that works without a mount; libmount.a is the FUSE daemon.
noinst_LIBRARIES = libstore.a libmount.a
libstore_a_SOURCES =
libmount_a_SOURCES =
check_PROGRAMS =
TESTS =
EXTRA_DIST =

include base/local.am
include engines/local.am
include catalog/local.am
include txn/local.am
include recovery/local.am
include fs/local.am
include cli/local.am
include bench/local.am
include tests/unit/local.am
