#!/usr/bin/env bats
# The examples in the cookbook and the README, taken from the pages and run as a reader would.

load helpers

COOKBOOK=$BATS_TEST_DIRNAME/../../docs/cookbook.md
README=$BATS_TEST_DIRNAME/../../README.md

setup() {
    make_workspace
    mkdir bin
    ln -s "$TANDEMFS" bin/tandemfs
    PATH=$WORK/bin:$PATH
}

# blocks PAGE HEADING LANGUAGE: the code blocks between that heading and the next.
blocks() {
    awk -v heading="$2" -v language="$3" '
        /^```/ { wanted = !fenced && section == heading && $0 == "```" language; fenced = !fenced; next }
        !fenced && /^#/ { section = $0; sub(/^#+ /, "", section) }
        wanted' "$1"
}

# assert_prints_as_shown PAGE HEADING: the section's commands give the section's output.
assert_prints_as_shown() {
    local expected
    expected=$(blocks "$1" "$2" text)
    assert [ -n "$expected" ]
    blocks "$1" "$2" bash >> example.sh
    run bash -e example.sh 3>&- 4>&-
    assert_success
    assert_output "$expected"
}

recipe() {
    blocks "$COOKBOOK" Cookbook bash > example.sh
    assert_prints_as_shown "$COOKBOOK" "$BATS_TEST_DESCRIPTION"
}

@test "A transfer" {
    recipe
}

@test "A stored procedure" {
    recipe
}

@test "A counter" {
    recipe
}

@test "Monitoring" {
    recipe
}

@test "A work queue" {
    recipe
}

@test "A change to several files" {
    recipe
}

@test "Finding records by a field" {
    recipe
}

@test "A backup, and its restoration" {
    recipe
}

@test "A consistent tar of a live store" {
    recipe
}

@test "A copy that follows the store" {
    recipe
}

@test "Learning after a crash whether a commit happened" {
    recipe
}

@test "A spreadsheet in and out" {
    recipe
}

@test "every recipe in the cookbook has a test" {
    assert_equal "$(sed -n 's/^## //p' "$COOKBOOK")" \
        "$(sed -n 's/^@test "\([A-Z].*\)" {$/\1/p' "$BATS_TEST_FILENAME")"
}

@test "the README's example" {
    assert_prints_as_shown "$README" 'Use it'
}
