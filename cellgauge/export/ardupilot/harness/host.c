/* Runs autopilot.lua, which stands in for ArduPilot, and gives it a second Lua whose heap and instructions are counted.
 * Built for a Cortex-M with LUA_32BITS, all sizes are a board's. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lauxlib.h"
#include "lualib.h"

enum { BLOCK_HEADER = 8, COUNT_STEP = 50 }; /* the board's allocator keeps a header, and rounds to 8 bytes */

static size_t used, most_allowed, most_held;
static long instructions, most_instructions;
static lua_State *host, *script;

static size_t room_for(size_t bytes) { return bytes ? BLOCK_HEADER + (bytes + 7) / 8 * 8 : 0; }

/* The board cannot grow a block in place. When this refuses, Lua collects its garbage and asks again. */
static void *allocate(void *unused, void *block, size_t before, size_t after)
{
    (void)unused;
    if (!block) before = 0;
    if (after > before && used + room_for(after) > most_allowed) return NULL;
    used += room_for(after) - room_for(before);
    if (after) return realloc(block, after);
    free(block);
    return NULL;
}

static void count(lua_State *state, lua_Debug *unused)
{
    (void)unused;
    if ((instructions += COUNT_STEP) < most_instructions) return;
    lua_sethook(state, count, LUA_MASKCOUNT, 1); /* so that pcall cannot catch it */
    luaL_error(state, "exceeded time limit");
}

static void pass_value(lua_State *from, int index, lua_State *to)
{
    if (lua_isinteger(from, index)) lua_pushinteger(to, lua_tointeger(from, index));
    else if (lua_type(from, index) == LUA_TNUMBER) lua_pushnumber(to, lua_tonumber(from, index));
    else if (lua_type(from, index) == LUA_TSTRING) lua_pushstring(to, lua_tostring(from, index));
    else if (lua_isboolean(from, index)) lua_pushboolean(to, lua_toboolean(from, index));
    else lua_pushnil(to);
}

static int index_binding(lua_State *state);

/* A binding runs in the host, as the real ones run outside the script's heap and count. One that returns a table gives
 * an object, whose methods are the bindings under that table's name. */
static int call_binding(lua_State *state)
{
    const int given = lua_gettop(state), top = lua_gettop(host);
    lua_getglobal(host, "bindings");
    lua_getfield(host, -1, lua_tostring(state, lua_upvalueindex(1)));
    luaL_checkstack(host, given, NULL);
    for (int n = 1; n <= given; n++) pass_value(state, n, host);
    if (lua_pcall(host, given, LUA_MULTRET, 0)) {
        lua_pushfstring(state, "%s: %s", lua_tostring(state, lua_upvalueindex(1)), lua_tostring(host, -1));
        lua_settop(host, top);
        return lua_error(state);
    }
    const int results = lua_gettop(host) - top - 1;
    for (int n = top + 2; n <= lua_gettop(host); n++) {
        if (lua_istable(host, n)) {
            lua_newuserdata(state, 16);
            luaL_setmetatable(state, "object");
        } else pass_value(host, n, state);
    }
    lua_settop(host, top);
    return results;
}

/* Of the script's environment, a global binding or an object; of an object, a method. */
static int index_binding(lua_State *state)
{
    const int top = lua_gettop(host);
    lua_getglobal(host, "bindings");
    const int kind = lua_getfield(host, -1, lua_tostring(state, 2));
    lua_settop(host, top);
    if (kind == LUA_TFUNCTION) lua_pushcclosure(state, call_binding, 1);
    else if (kind == LUA_TTABLE) lua_getfield(state, LUA_REGISTRYINDEX, "singleton");
    else lua_pushnil(state);
    return 1;
}

/* As in ArduPilot 4.5, the environment is the first upvalue of the function that is scheduled. */
static int require_module(lua_State *state)
{
    const char *path = lua_pushfstring(state, "APM/scripts/modules/%s.lua", luaL_checkstring(state, 1));
    if (luaL_loadfilex(state, path, "t")) return lua_error(state);
    lua_getfield(state, LUA_REGISTRYINDEX, "scheduled");
    lua_getupvalue(state, -1, 1);
    lua_setupvalue(state, -3, 1);
    lua_pop(state, 1);
    lua_call(state, 0, 0);
    lua_pushboolean(state, 1);
    lua_setfield(state, LUA_REGISTRYINDEX, path);
    return 0;
}

/* The script's io.open, which tells the host of each file that is opened for writing. Its upvalue is the real one. */
static int open_file(lua_State *state)
{
    if (luaL_optstring(state, 2, "r")[0] != 'r') {
        lua_getglobal(host, "bindings");
        lua_getfield(host, -1, "on_writing");
        pass_value(state, 1, host);
        lua_call(host, 1, 0);
        lua_pop(host, 1);
    }
    lua_pushvalue(state, lua_upvalueindex(1));
    lua_insert(state, 1);
    lua_call(state, lua_gettop(state) - 1, LUA_MULTRET);
    return lua_gettop(state);
}

static int open_sandbox(lua_State *state)
{
    static const luaL_Reg libraries[] = {{"_G", luaopen_base},     {"math", luaopen_math}, {"table", luaopen_table},
                                         {"string", luaopen_string}, {"io", luaopen_io},     {"utf8", luaopen_utf8}};
    static const char *const absent[] = {"collectgarbage", "dofile", "getmetatable", "loadfile", "rawequal", "rawlen",
                                         "rawget",         "rawset", "select",       "xpcall",   "_G",       "_VERSION"};
    for (size_t n = 0; n < sizeof libraries / sizeof *libraries; n++) luaL_requiref(state, libraries[n].name, libraries[n].func, 1), lua_pop(state, 1);
    for (size_t n = 0; n < sizeof absent / sizeof *absent; n++) lua_pushnil(state), lua_setglobal(state, absent[n]);
    lua_getglobal(state, "io");
    lua_getfield(state, -1, "open");
    lua_pushcclosure(state, open_file, 1);
    lua_setfield(state, -2, "open");
    lua_register(state, "require", require_module);
    luaL_newmetatable(state, "object");
    lua_pushcfunction(state, index_binding), lua_setfield(state, -2, "__index");
    lua_pushglobaltable(state), luaL_setmetatable(state, "object");
    lua_newuserdata(state, 0), luaL_setmetatable(state, "object"), lua_setfield(state, LUA_REGISTRYINDEX, "singleton");
    if (luaL_loadfilex(state, "APM/scripts/cellgauge.lua", "t")) return lua_error(state);
    lua_setfield(state, LUA_REGISTRYINDEX, "scheduled");
    return 0;
}

/* boot(heap bytes, instructions a call) starts the script afresh. Returns an error, or nothing. */
static int boot(lua_State *state)
{
    if (script) lua_close(script);
    most_allowed = (size_t)luaL_checkinteger(state, 1), most_instructions = (long)luaL_checkinteger(state, 2);
    if (!(script = lua_newstate(allocate, NULL))) return lua_pushliteral(state, "not enough memory"), 1;
    lua_pushcfunction(script, open_sandbox);
    return lua_pcall(script, 0, 0, 0) ? (lua_pushstring(state, lua_tostring(script, -1)), 1) : 0;
}

/* run(whether to collect the garbage) returns the delay or an error, the instructions, and the most heap held so far. */
static int run(lua_State *state)
{
    const int collects = lua_toboolean(state, 1);
    instructions = 0;
    lua_sethook(script, count, LUA_MASKCOUNT, COUNT_STEP);
    lua_getfield(script, LUA_REGISTRYINDEX, "scheduled");
    if (lua_pcall(script, 0, 2, 0)) {
        lua_pushstring(state, lua_tostring(script, -1));
    } else {
        if (lua_isfunction(script, 1) && lua_isnumber(script, 2)) lua_pushinteger(state, (lua_Integer)lua_tonumber(script, 2));
        else lua_pushliteral(state, "it asked for no further call");
        lua_pushvalue(script, 1), lua_setfield(script, LUA_REGISTRYINDEX, "scheduled");
    }
    lua_settop(script, 0);
    if (collects && (lua_gc(script, LUA_GCCOLLECT, 0), used > most_held)) most_held = used;
    lua_pushinteger(state, (lua_Integer)(instructions + COUNT_STEP));
    lua_pushinteger(state, (lua_Integer)most_held);
    return 3;
}

int main(void)
{
    host = luaL_newstate();
    luaL_requiref(host, "_G", luaopen_base, 1), luaL_requiref(host, "io", luaopen_io, 1), luaL_requiref(host, "math", luaopen_math, 1);
    luaL_requiref(host, "string", luaopen_string, 1), luaL_requiref(host, "table", luaopen_table, 1);
    lua_register(host, "boot", boot), lua_register(host, "run", run);
    if (!luaL_dofile(host, "autopilot.lua")) return 0;
    fprintf(stderr, "%s\n", lua_tostring(host, -1));
    return 1;
}
