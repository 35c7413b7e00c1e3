# shellcheck shell=bash
# What the tours share.

# step TITLE: shows and runs each line of standard input.
step() {
    local commands command
    mapfile -t commands
    printf '\n== %s\n' "$1"
    for command in "${commands[@]}"; do
        printf '$ %s\n' "$command"
        eval "$command" < /dev/null
    done
}

# expect FILE TEXT: stops the tour unless the file starts with this line.
expect() {
    [[ $(head -n 1 "$1") == "$2" ]] || { echo "$1 should hold '$2', and does not." >&2; exit 1; }
}
