#!/usr/bin/env bats
# System calls act as on ext4: in a hot table, in a bulk table and inside a transaction.
# bats file_tags=posix

load helpers

@test "rename, also with RENAME_NOREPLACE and RENAME_EXCHANGE" {
    everywhere program renames
}

@test "O_EXCL, and files that are open but removed or renamed" {
    everywhere program open_files
}

@test "truncation, holes and writes in place" {
    everywhere program sizes
}

@test "symbolic links" {
    everywhere program symlinks
}

@test "modes, owners and nanosecond times" {
    everywhere program attributes
}

@test "user attributes" {
    everywhere program xattrs
}

@test "flock and fcntl locks" {
    everywhere program locks
}

@test "private mappings and sendfile" {
    everywhere program mappings
}

@test "folders, readdir and readdirplus" {
    everywhere program folders
}
