-- The transfer of transfers.sh, as a stored procedure.
local from, to, amount, number = ...

local function change(account, by)
    local path = "accounts/" .. account
    local balance = math.tointeger(tonumber(db.get(path))) + by
    if balance < 0 then
        error("account " .. account .. " is short")
    end
    db.put(path, balance .. "\n")
end

change(from, -tonumber(amount))
change(to, tonumber(amount))
db.put("ledger/" .. number, from .. " " .. to .. " " .. amount .. "\n")
