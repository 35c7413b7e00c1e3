#include "bench/tpcc/procedures.h"

#include <stdio.h>

#include "bench/tpcc/store.h"
#include "cli/message.h"

/* T is the start of the tables' names. Each procedure returns its figures, in 8 bytes each, and
 * then the rest of what the terminal shows. Positions in records follow from layout.h; a line of an
 * order has 44 bytes. Arguments are strings, and stay so where they go into names. */
static const char prelude[] =
    "local get, put, pack, unpack, sub = db.get, db.put, string.pack, string.unpack, string.sub\n"
    "local function padded(number) return sub(100000000 + number, 2) end\n"
    "local function middle(ids) return (unpack('<i2', ids, (#ids // 2 - 1) // 2 * 2 + 1)) end\n";

/* After the date come the item, the warehouse and the quantity of each line. The store remembers
 * the last folder that it walked to, so the accesses are grouped by table. */
static const char new_order[] =
    "local given = {...}\n"
    "local w, d, c, date = ...\n"
    "local place, count = w .. '-' .. d, (#given - 4) // 3\n"
    "local warehouse_tax = unpack('<i4', get(T .. 'warehouse/' .. w))\n"
    "local district = T .. 'district/' .. place\n"
    "local district_tax = unpack('<i4', get(district))\n"
    "local order = unpack('<i4', get(district .. '.next'))\n"
    "put(district .. '.next', pack('<i4', order + 1))\n"
    "local discount, credit, last = unpack('<i4xxxxxxxxxxxxs1s1',\n"
    "  get(T .. 'customer/' .. place .. '-' .. c), 25)\n"
    "local items, all_local = {}, 1\n"
    "for i = 1, count do\n"
    "  items[i] = get(T .. 'item/' .. given[3 * i + 2])\n"
    "  if given[3 * i + 3] ~= w then all_local = 0 end\n"
    "end\n"
    "local name = padded(order)\n"
    "local head = pack('<i2i1i1i1i8', c, 0, count, all_local, date)\n"
    "put(T .. 'orders/' .. place .. '-' .. name, head)\n"
    "put(T .. 'orders/last-' .. place .. '-' .. c, pack('<i4', order))\n"
    "put(T .. 'new_order/' .. place .. '/' .. name, '')\n"
    "local lines, shown, sum, brands, at = {}, {credit, last}, 0, 0, 25 * d - 10\n"
    "for i = 1, count do\n"
    "  local id, from, quantity = given[3 * i + 2], given[3 * i + 3], given[3 * i + 4] + 0\n"
    "  local price, item_name, data = unpack('<i4xxxxs1s1', items[i] or error('" UNUSED_ITEM "'))\n"
    "  local path = T .. 'stock/' .. from .. '-' .. id\n"
    "  local stock = get(path)\n"
    "  local left, ytd, orders, remote = unpack('<i2i4i4i4', stock)\n"
    "  left = left - quantity\n"
    "  if left < 10 then left = left + 91 end\n"
    "  if from ~= w then remote = remote + 1 end\n"
    "  put(path, pack('<i2i4i4i4', left, ytd + quantity, orders + 1, remote) .. sub(stock, 15))\n"
    "  local brand = data:find('ORIGINAL', 1, true) and stock:find('ORIGINAL', 266, true)\n"
    "  brand = brand and 1 or 0\n"
    "  local amount = quantity * price\n"
    "  sum, brands = sum + amount, brands + brand\n"
    "  lines[i] = pack('<i4i2i1i4i8c25', id, from, quantity, amount, 0, sub(stock, at, at + 24))\n"
    "  shown[i + 2] = pack('<s1i2i1i4i4', item_name, left, brand, price, amount)\n"
    "end\n"
    "put(T .. 'order_line/' .. place .. '-' .. name, table.concat(lines))\n"
    "local total = sum * (10000 - discount) * (10000 + warehouse_tax + district_tax) // 100000000\n"
    "return pack('<i8i8i8i4i4i4', order, total, brands, discount, warehouse_tax, district_tax)\n"
    "  .. table.concat(shown)\n";

static const char payment[] =
    "local w, d, cw, cd, c, last_name, amount, date = ...\n"
    "local cents, place = amount + 0, w .. '-' .. d\n"
    "local path = T .. 'customer/' .. cw .. '-' .. cd\n"
    "if c == '0' then c = middle(get(path .. '.' .. last_name)) end\n"
    "path = path .. '-' .. c\n"
    "local customer, shown = get(path), ''\n"
    "local balance, paid, payments = unpack('<i8i8i4', customer)\n"
    "balance = balance - cents\n"
    "put(path, pack('<i8i8i4', balance, paid + cents, payments + 1) .. sub(customer, 21))\n"
    "if unpack('s1', customer, 41) == 'BC' then\n"
    "  local data = table.concat({c, cd, cw, d, w, amount, get(path .. '.data')}, ' ')\n"
    "  put(path .. '.data', sub(data, 1, 500))\n"
    "  shown = sub(data, 1, 200)\n"
    "end\n"
    "path = T .. 'district/' .. place\n"
    "local district = get(path)\n"
    "local ytd, number = unpack('<i8i4', get(path .. '.ytd'))\n"
    "put(path .. '.ytd', pack('<i8i4', ytd + cents, number + 1))\n"
    "path = T .. 'warehouse/' .. w\n"
    "local warehouse = get(path)\n"
    "put(path .. '.ytd', pack('<i8', unpack('<i8', get(path .. '.ytd')) + cents))\n"
    "put(T .. 'history/' .. place .. '-' .. padded(number + 1), pack('<i2i1i2i4i8s1', cw, cd, c,\n"
    "  cents, date, unpack('s1', warehouse, 5) .. '    ' .. unpack('s1', district, 5)))\n"
    "return pack('<i8i8i8', c, balance, #shown) .. warehouse .. district .. customer .. shown\n";

static const char order_status[] =
    "local w, d, c, last_name = ...\n"
    "local place = w .. '-' .. d\n"
    "if c == '0' then c = middle(get(T .. 'customer/' .. place .. '.' .. last_name)) end\n"
    "local customer = get(T .. 'customer/' .. place .. '-' .. c)\n"
    "local order = unpack('<i4', get(T .. 'orders/last-' .. place .. '-' .. c))\n"
    "local name = place .. '-' .. padded(order)\n"
    "local head, lines, sum = get(T .. 'orders/' .. name), get(T .. 'order_line/' .. name), 0\n"
    "for at = 8, #lines, 44 do sum = sum + unpack('<i4', lines, at) end\n"
    "return pack('<i8i8i8', c, order, sum) .. customer .. head .. lines\n";

static const char delivery[] =
    "local w, carrier, date = ...\n"
    "local count, ids, total = 0, 0, 0\n"
    "carrier, date = pack('i1', carrier), pack('<i8', date)\n"
    "for d = 1, 10 do\n"
    "  local place = w .. '-' .. d\n"
    "  local oldest = db.scan(T .. 'new_order/' .. place, 1)[1]\n"
    "  if oldest then\n"
    "    db.del(T .. 'new_order/' .. place .. '/' .. oldest)\n"
    "    local path = T .. 'orders/' .. place .. '-' .. oldest\n"
    "    local order = get(path)\n"
    "    put(path, sub(order, 1, 2) .. carrier .. sub(order, 4))\n"
    "    path = T .. 'order_line/' .. place .. '-' .. oldest\n"
    "    local lines, sum = get(path), 0\n"
    "    local between = {sub(lines, 1, 11)} -- the dates\n"
    "    for at = 8, #lines, 44 do\n"
    "      sum = sum + unpack('<i4', lines, at)\n"
    "      between[#between + 1] = sub(lines, at + 12, at + 47)\n"
    "    end\n"
    "    put(path, table.concat(between, date))\n"
    "    path = T .. 'customer/' .. place .. '-' .. unpack('<i2', order)\n"
    "    local customer = get(path)\n"
    "    local balance, paid, payments, deliveries = unpack('<i8i8i4i4', customer)\n"
    "    put(path, pack('<i8i8i4i4', balance + sum, paid, payments, deliveries + 1)\n"
    "      .. sub(customer, 25))\n"
    "    count, ids, total = count + 1, ids + oldest, total + sum\n"
    "  end\n"
    "end\n"
    "return pack('<i8i8i8', count, ids, total)\n";

static const char stock_level[] =
    "local w, d, threshold = ...\n"
    "local place, seen, items, low = w .. '-' .. d, {}, {}, 0\n"
    "local next_order = unpack('<i4', get(T .. 'district/' .. place .. '.next'))\n"
    "for order = math.max(1, next_order - 20), next_order - 1 do\n"
    "  local lines = get(T .. 'order_line/' .. place .. '-' .. padded(order))\n"
    "  for at = 1, #lines, 44 do\n"
    "    local item = unpack('<i4', lines, at)\n"
    "    if not seen[item] then seen[item], items[#items + 1] = true, item end\n"
    "  end\n"
    "end\n"
    "local stock = T .. 'stock/' .. w .. '-'\n"
    "threshold = threshold + 0\n"
    "for i = 1, #items do\n"
    "  if unpack('<i2', get(stock .. items[i])) < threshold then low = low + 1 end\n"
    "end\n"
    "return pack('<i8i8i8', low, 0, 0)\n";

static const char restock[] =
    "local region, suppliers, step, warehouses = ...\n"
    "local near, read, raised, least, scarcest = {}, 0, 0, nil, ''\n"
    "region, step = region + 0, step + 0\n"
    "for nation = 1, 62 do near[nation] = get(T .. 'nation/' .. nation):byte() == region end\n"
    "for supplier = 1, suppliers + 0 do\n"
    "  if near[get(T .. 'supplier/' .. supplier):byte()] then\n"
    "    for w = 1, warehouses + 0 do\n"
    "      for id = (supplier + w) % step + 1, 10 * step, step do\n"
    "        local item, path = get(T .. 'item/' .. id), T .. 'stock/' .. w .. '-' .. id\n"
    "        local stock = get(path)\n"
    "        local quantity = unpack('<i2', stock)\n"
    "        read = read + 1\n"
    "        if not least or quantity < least then least, scarcest = quantity, item end\n"
    "        if quantity < 15 then\n"
    "          put(path, pack('<i2', quantity + 50) .. sub(stock, 3))\n"
    "          raised = raised + 1\n"
    "        end\n"
    "      end\n"
    "    end\n"
    "  end\n"
    "end\n"
    "return pack('<i8i8i8', read, raised, least or 0) .. scarcest\n";

static struct slice tag_of(const struct mount_tables *tables)
{
    const char *name = tables->names[WAREHOUSE];
    return slice_of(name, strlen(name) - strlen(table_shapes[WAREHOUSE].name));
}

void procedures_append_name(const struct mount_tables *tables, enum request_kind kind,
                            struct buffer *out)
{
    buffer_append_slice(out, tag_of(tables));
    buffer_append_text(out, request_names[kind]);
}

static void request_put(const struct mount_tables *tables, enum request_kind kind,
                        struct buffer *request)
{
    static const char *const bodies[REQUEST_KINDS] = {new_order, payment,     order_status,
                                                      delivery,  stock_level, restock};
    struct slice tag = tag_of(tables);
    char first[2 * TABLE_NAME_SIZE];
    snprintf(first, sizeof first, "local T <const> = '%.*s'\n", (int)tag.size, tag.data);
    buffer_append_text(request, "putn .procs/");
    procedures_append_name(tables, kind, request);
    buffer_printf(request, " %zu\n%s%s%s", strlen(first) + strlen(prelude) + strlen(bodies[kind]),
                  first, prelude, bodies[kind]);
}

static void request_del(const struct mount_tables *tables, enum request_kind kind,
                        struct buffer *request)
{
    buffer_append_text(request, "del .procs/");
    procedures_append_name(tables, kind, request);
    buffer_append_byte(request, '\n');
}

static int change_all(struct connection *connection, const struct mount_tables *tables,
                      void (*change)(const struct mount_tables *tables, enum request_kind kind,
                                     struct buffer *request))
{
    struct batch_handle handle;
    int error = batch_handle_open(&handle, tables->point);
    if (error)
        return error;
    buffer_append_text(&handle.request, "begin\n");
    for (enum request_kind kind = 0; kind < REQUEST_KINDS; kind++)
        change(tables, kind, &handle.request);
    buffer_append_text(&handle.request, "commit\n");
    error = store_exchange(connection, &handle);
    batch_handle_close(&handle);
    return error;
}

int procedures_install(struct connection *connection, const struct mount_tables *tables)
{
    return change_all(connection, tables, request_put);
}

int procedures_remove(const struct mount_tables *tables)
{
    struct slice tag = tag_of(tables);
    int error = change_all(&(struct connection){0}, tables, request_del);
    return error ? MESSAGE_FAIL(error, "the procedures %s/.procs/%.*s* are left", tables->point,
                                (int)tag.size, tag.data)
                 : 0;
}
