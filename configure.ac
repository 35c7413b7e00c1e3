AC_INIT([tandemfs], [0.1.0])
AC_CONFIG_SRCDIR([fs/daemon.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

m4_ifndef([PKG_PROG_PKG_CONFIG],
  [m4_fatal([pkg.m4 is missing. On Debian: apt-get install pkgconf])])

AC_PROG_CC
AM_PROG_AR
AC_PROG_RANLIB
AC_PROG_SED
PKG_PROG_PKG_CONFIG
AS_IF([test -z "$PKG_CONFIG"],
  [AC_MSG_ERROR([pkg-config is missing. On Debian: apt-get install pkgconf])])

dnl A newer compiler's new warning should stop a developer, but not someone building a release.
AC_ARG_ENABLE([werror],
  [AS_HELP_STRING([--enable-werror], [make warnings errors (the default in a git checkout)])],
  [], [AS_IF([test -e "$srcdir/.git"], [enable_werror=yes], [enable_werror=no])])
AS_IF([test "$enable_werror" = yes], [WERROR_CFLAGS=-Werror])
AC_SUBST([WERROR_CFLAGS])

dnl TANDEMFS_NEED(VARIABLE, MODULE, DEBIAN-PACKAGE)
dnl Notes a missing library and goes on, so that one run names them all.
missing_packages=
AC_DEFUN([TANDEMFS_NEED],
  [PKG_CHECK_MODULES([$1], [$2], [], [missing_packages="$missing_packages $3"])])

TANDEMFS_NEED([FUSE], [fuse3 >= 3.12], [libfuse3-dev])
TANDEMFS_NEED([XXHASH], [libxxhash], [libxxhash-dev])
TANDEMFS_NEED([ZSTD], [libzstd], [libzstd-dev])
TANDEMFS_NEED([SQLITE], [sqlite3], [libsqlite3-dev])
TANDEMFS_NEED([URCU], [liburcu-bp], [liburcu-dev])
TANDEMFS_NEED([JANSSON], [jansson >= 2.14], [libjansson-dev])
dnl Only its header is used: a mount with etcd= loads the library.
TANDEMFS_NEED([CURL], [libcurl >= 7.66], [libcurl4-openssl-dev])
TANDEMFS_NEED([LUA], [lua5.4], [liblua5.4-dev])
TANDEMFS_NEED([CMOCKA], [cmocka], [libcmocka-dev])

dnl libaio has no pkg-config file.
AC_CHECK_HEADER([libaio.h], [AC_CHECK_LIB([aio], [io_setup], [AIO_LIBS=-laio])])
AS_IF([test -z "$AIO_LIBS"], [missing_packages="$missing_packages libaio-dev"])

dnl The C library's Base64 is in its resolver.
AC_CHECK_LIB([resolv], [__b64_pton], [AC_SUBST([RESOLV_LIBS], [-lresolv])],
  [missing_packages="$missing_packages libc6-dev"])

AS_IF([test -n "$missing_packages"],
  [AC_MSG_ERROR([libraries are missing or too old. On Debian: apt-get install$missing_packages])])

dnl TANDEMFS_PEER(VARIABLE, MODULE, DEBIAN-PACKAGE)
dnl A system that the benchmark compares with. Only its header is used: the library is loaded when
dnl it is asked for.
AC_DEFUN([TANDEMFS_PEER],
  [PKG_CHECK_MODULES([$1], [$2], [have_peer=1], [have_peer=0
     AC_MSG_NOTICE([the benchmark will lack a peer. To have it, install $3])])
   AC_DEFINE_UNQUOTED([HAVE_$1], [$have_peer], [1 if the benchmark can use $2.])
   AM_CONDITIONAL([HAVE_$1], [test "$have_peer" = 1])])

TANDEMFS_PEER([LIBPQ], [libpq >= 14], [libpq-dev])
TANDEMFS_PEER([LMDB], [lmdb], [liblmdb-dev])
TANDEMFS_PEER([ROCKSDB], [rocksdb >= 7], [librocksdb-dev])
AC_DEFINE_UNQUOTED([ROCKSDB_RELEASE],
  ["`$PKG_CONFIG --modversion rocksdb 2> /dev/null | cut -d. -f1,2`"],
  [The release that RocksDB's header is from, which names its library.])
AC_SEARCH_LIBS([dlopen], [dl])

AC_PATH_PROG([FUSERMOUNT], [fusermount3])
AS_IF([test -z "$FUSERMOUNT"],
  [AC_MSG_WARN([mounting needs fusermount3. On Debian: apt-get install fuse3])])

dnl What a store needs without a mount.
AC_SUBST([CORE_CFLAGS], ["$XXHASH_CFLAGS $ZSTD_CFLAGS $SQLITE_CFLAGS $URCU_CFLAGS $LUA_CFLAGS"])
AC_SUBST([CORE_LIBS], ["$XXHASH_LIBS $ZSTD_LIBS $SQLITE_LIBS $URCU_LIBS $LUA_LIBS $AIO_LIBS"])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
