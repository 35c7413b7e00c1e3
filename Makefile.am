AM_CPPFLAGS = -I$(top_srcdir) -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DFUSE_USE_VERSION=312 \
	$(CORE_CFLAGS) $(FUSE_CFLAGS) $(JANSSON_CFLAGS) $(CURL_CFLAGS) $(CMOCKA_CFLAGS) \
	$(LIBPQ_CFLAGS) $(ROCKSDB_CFLAGS) $(LMDB_CFLAGS)
AM_CFLAGS = -std=gnu11 -pthread -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes \
	$(WERROR_CFLAGS)

ARFLAGS = cr

bin_PROGRAMS = tandemfs
tandemfs_SOURCES =
tandemfs_LDADD = libmount.a libstore.a $(FUSE_LIBS) $(CORE_LIBS) $(JANSSON_LIBS) $(RESOLV_LIBS) -lm

# libstore.a is everything that works without a mount; libmount.a is the FUSE daemon.
noinst_LIBRARIES = libstore.a libmount.a
libstore_a_SOURCES =
libmount_a_SOURCES =
check_PROGRAMS =
TESTS =
CLEANFILES =
EXTRA_DIST = .clang-format .clang-tidy LICENSE debian dev docs scripts \
	tests/format tests/fuzz tests/history tests/install tests/mount tests/planted

dist_doc_DATA = README.md

include base/local.am
include engines/local.am
include catalog/local.am
include feed/local.am
include txn/local.am
include recovery/local.am
include backup/local.am
include cluster/local.am
include fs/local.am
include check/local.am
include cli/local.am
include bench/local.am
include bench/tpcc/local.am
include dist/local.am
include man/local.am
include tests/unit/local.am

install-data-local: install-unit
	$(MKDIR_P) '$(DESTDIR)$(docdir)/docs/plots'
	$(INSTALL_DATA) '$(srcdir)'/docs/*.md '$(DESTDIR)$(docdir)/docs'
	$(INSTALL_DATA) '$(srcdir)'/docs/plots/*.svg '$(DESTDIR)$(docdir)/docs/plots'

uninstall-local: uninstall-unit
	for page in $$(cd '$(srcdir)' && echo docs/*.md docs/plots/*.svg); do \
		rm -f '$(DESTDIR)$(docdir)'/"$$page"; \
	done

dist-hook:
	find '$(distdir)' -name __pycache__ -prune -exec rm -r {} +

# For scripts/lint, so that clang-tidy reads each file as the compiler does.
.PHONY: print-compile-flags
print-compile-flags:
	@echo $(DEFS) -I$(abs_top_builddir) -I$(abs_top_srcdir) $(AM_CPPFLAGS) $(CPPFLAGS) $(AM_CFLAGS)
