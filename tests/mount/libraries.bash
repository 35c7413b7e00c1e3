# shellcheck shell=bash
# Loads bats-support and bats-assert. Their own loaders start a process for each of 15 files, and
# would do so before every test.

bats_require_minimum_version 1.8.0
for library in "${BATS_LIB_PATH:-/usr/lib/bats}"/bats-{support,assert}/src/*.bash; do
    # shellcheck source=/dev/null
    source "$library"
done
unset library
