#include "bench/postgres_sql.h"

/* `@` stands for the table. */
static const char *const statements[POSTGRES_ACTIONS] = {
    [POSTGRES_GET] = "SELECT value FROM @ WHERE key = $1",
    [POSTGRES_PUT] = "INSERT INTO @ VALUES ($1, $3) "
                     "ON CONFLICT (key) DO UPDATE SET value = excluded.value",
    [POSTGRES_DEL] = "DELETE FROM @ WHERE key = $1 RETURNING ''::bytea",
    [POSTGRES_ADD] = "INSERT INTO @ VALUES ($1, ($2 || E'\\n')::bytea) ON CONFLICT (key) DO UPDATE "
                     "SET value = (encode(@.value, 'escape')::bigint + $2 || E'\\n')::bytea "
                     "RETURNING value",
    [POSTGRES_SCAN] = "SELECT string_agg(int8send(key), '') "
                      "FROM (SELECT key FROM @ WHERE key >= $1 ORDER BY key LIMIT $2) AS listed",
};

static void append_step(const struct schema *schema, size_t code, const char *const *arguments,
                        struct buffer *sql)
{
    for (const char *at = statements[code % POSTGRES_ACTIONS]; *at; at++) {
        if (*at == '@')
            buffer_printf(sql, "\"%s\"", schema->tables[code / POSTGRES_ACTIONS].name);
        else if (*at == '$')
            buffer_append_text(sql, arguments[*++at - '1']);
        else
            buffer_append_byte(sql, *at);
    }
}

void postgres_sql_step(const struct schema *schema, size_t code, struct buffer *sql)
{
    append_step(schema, code, (const char *[]){"$1", "$2", "$3"}, sql);
}

/* The branches are tried in turn, so those of the commonest actions come first. */
static void define_function(const struct schema *schema, struct buffer *sql)
{
    buffer_append_text(sql, "CREATE FUNCTION run_steps(keys bigint[], numbers bigint[], "
                            "data bytea[], codes bigint[]) RETURNS SETOF bytea LANGUAGE plpgsql "
                            "AS $$ DECLARE result bytea; BEGIN "
                            "FOR i IN 1 .. cardinality(codes) LOOP CASE codes[i]\n");
    for (int action = 0; action < POSTGRES_ACTIONS; action++) {
        for (size_t table = 0; table < schema->count; table++) {
            size_t code = postgres_sql_code(action, table);
            buffer_printf(sql, "WHEN %zu THEN ", code);
            append_step(schema, code, (const char *[]){"keys[i]", "numbers[i]", "data[i]"}, sql);
            buffer_append_text(sql, action == POSTGRES_PUT ? "; RETURN NEXT NULL;\n"
                                                           : " INTO result; RETURN NEXT result;\n");
        }
    }
    buffer_append_text(sql, "END CASE; END LOOP; END $$;");
}

/* Room in each page lets an update stay there, and leave the index alone. */
void postgres_sql_define(const struct schema *schema, struct buffer *sql)
{
    for (size_t i = 0; i < schema->count; i++)
        buffer_printf(sql,
                      "CREATE TABLE \"%s\" (key bigint PRIMARY KEY, value bytea NOT NULL) "
                      "WITH (fillfactor = 85);\n",
                      schema->tables[i].name);
    define_function(schema, sql);
}
