-- Puts random cases to the library functions that procedures have their own versions of, and
-- returns a line for each. The argument is the seed.
local state = math.tointeger(...)

local function below(count)
    state = state * 6364136223846793005 + 1442695040888963407
    return (state >> 33) % count
end

local function pick(choices)
    return choices[1 + below(#choices)]
end

local function compose(pieces, most)
    local text = ""
    for _ = 1, below(most + 1) do
        text = text .. pick(pieces)
    end
    return text
end

local function show(...)
    local text = ""
    for i = 1, select("#", ...) do
        local value = select(i, ...)
        if type(value) == "table" then
            value = "{" .. show(value[-1], value[0], value[1], value[2], value[3], value[4],
                                value[5], value[6], value[7], value[8]) .. "}"
        end
        text = text .. ("%q "):format(value)
    end
    return text
end

local lines = {}

local function try(name, action, ...)
    local case = show(...)
    local results = table.pack(pcall(action, ...))
    lines[#lines + 1] = name .. " " .. case .. "=> " ..
        (results[1] and show(table.unpack(results, 2, results.n)) .. show(...) or "error")
end

local letters = {"a", "a", "a", "b", "b", "A", "1", " ", "(", ")", "-", "]", "^", "%", "\0", "\200"}
local items = {
    "a", "a", "b", ".", ".", "*", "*", "+", "-", "?", "(", ")", "(.)", "(a*)", "(%w+)", "()", "^",
    "$", "%a", "%A", "%d", "%s", "%S", "%p", "%u", "%l", "%c", "%g", "%x", "%z", "%%", "%(", "%",
    "[ab]", "[^a]", "[a-b]", "[%a-]", "[]]", "[^]]", "[a-%]]", "[", "]", "%b()", "%baa", "%b",
    "%f[%w]", "%f[^a]", "%f[%z]", "%f", "%1", "%2", "%0", "\0", "\200",
}
local templates = {"x", "%0", "%1", "%2", "%%", "%", "%y", "-"}
local numbers = {-9, -2, -1, 0, 1, 1, 2, 2, 3, 4, 5, 6, 9}
local extremes = {math.mininteger, math.maxinteger, -2, 0, 1, 2, 9}

local function all_matches(subject, pattern, start)
    local text = ""
    for first, second in subject:gmatch(pattern, start) do
        text = text .. show(first, second)
    end
    return text
end

local function replace_by_function(subject, pattern)
    return subject:gsub(pattern, function(first, second) return first ~= "a" and second end)
end

local function replace_by_table(subject, pattern)
    return subject:gsub(pattern, {a = "A", b = false, A = true, 7})
end

for _ = 1, 2500 do
    local subject, pattern = compose(letters, 8), compose(items, 4)
    try("match", string.match, subject, pattern)
    try("find", string.find, subject, pattern, pick(extremes), below(8) == 0)
    try("gmatch", all_matches, subject, pattern, pick(numbers))
    try("gsub", string.gsub, subject, pattern, compose(templates, 2), pick(numbers))
    try("gsub function", replace_by_function, subject, pattern)
    try("gsub table", replace_by_table, subject, pattern)
end

local function list(most)
    local elements = {}
    for i = 1, below(most + 1) do
        elements[i] = below(20)
    end
    return elements
end

local function sorted(elements, descending)
    table.sort(elements, descending and function(a, b) return a > b end or nil)
    return table.concat(elements, " ")
end

for _ = 1, 400 do
    try("append", table.insert, list(5), "new")
    try("insert", table.insert, list(5), pick(numbers), "new")
    try("pop", table.remove, list(2))
    try("remove", table.remove, list(5), pick(below(4) == 0 and extremes or numbers))
    try("move", table.move, list(5), pick(numbers), pick(numbers), pick(extremes))
    try("move over", table.move, list(5), pick(numbers), pick(numbers), pick(numbers), list(3))
    try("concat", table.concat, list(5), ",", pick(numbers), pick(numbers))
    try("unpack", table.unpack, list(5), pick(extremes), pick(extremes))
    try("sort", sorted, list(40), below(2) == 0)
end

return table.concat(lines, "\n")
