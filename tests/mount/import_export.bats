#!/usr/bin/env bats
# tandemfs import and tandemfs export.

load helpers

@test "import reads files as people save them" {
    program import_files Spellings Values
}

@test "a fault in a file is named with its line, and nothing is imported" {
    program import_files Faults
}

@test "an import is one transaction, and an export one snapshot" {
    program import_transactions
}

@test "export writes rows that other programs read, and import gives the same records" {
    program export_files
}
