-- Stands in for ArduPilot's bindings and scheduler. It plays the flight in flight.bin, with the settings of setup.lua,
-- and prints what the script does, a line of tab-separated values for each thing.

local setup = dofile("setup.lua")
local parameters, flight = setup.parameters, assert(io.open("flight.bin", "rb"))
local LAYOUT = "<i4" .. ("f"):rep(6 + setup.cells)
local now_ms, row, upcoming, monitor = 0, nil, nil, {}
local TIME, VOLTAGE, CURRENT, CELSIUS, THROTTLE, ARMED, DISTANCE, CELLS = 1, 2, 3, 4, 5, 6, 7, 8

local function tell(kind, ...) print(kind, now_ms, ...) end

local function read_row()
  local bytes = flight:read(LAYOUT:packsize())
  return bytes and { LAYOUT:unpack(bytes) }
end

-- A reading that is absent gives no value, not nil.
local function present(value)
  if value and value == value then return value end
end

local function of_battery(index)
  assert(math.type(index) == "integer" and index >= 0 and index <= 2, "argument out of range")
  return index == 0
end

local function field(name) return function(_, value) monitor[name] = value end end

local OBJECT = {}
bindings = {
  ahrs = OBJECT, arming = OBJECT, battery = OBJECT, gcs = OBJECT, logger = OBJECT, param = OBJECT,
  millis = function() return OBJECT end,
  toint = function() return now_ms + setup.boot_ms end,
  is_armed = function() return row[ARMED] > 0 end,
  get_relative_position_NED_home = function() if present(row[DISTANCE]) then return OBJECT end end,
  x = function() return row[DISTANCE] end,
  y = function() return 0.0 end,
  z = function() return -10.0 end,

  get = function(_, name) return parameters[name] and parameters[name] + 0.0 end,
  add_table = function(_, key) return key ~= setup.taken_key end,
  add_param = function(_, _, _, name, default)
    assert(#name + 3 <= 16, "the name is too long")
    parameters["CG_" .. name] = parameters["CG_" .. name] or default
    return true
  end,

  num_instances = function() return 2 end,
  healthy = function(_, index)
    if math.type(index) then return of_battery(index) end
    monitor.healthy = index
  end,
  voltage = function(_, index)
    if monitor.is_open then return end
    tell("read", row[TIME])
    return of_battery(index) and row[VOLTAGE] or 0.0
  end,
  current_amps = function(_, index) if not monitor.is_open and of_battery(index) then return present(row[CURRENT]) end end,
  get_temperature = function(_, index) if of_battery(index) then return present(row[CELSIUS]) end end,
  get_cell_voltage = function(_, index, cell)
    if of_battery(index) and cell < setup.cells then return present(row[CELLS + cell]) end
  end,
  BattMonitorScript_State = function() monitor = { is_open = true } return OBJECT end,
  consumed_mah = field("consumed_mah"),
  capacity_remaining_pct = field("percent"),
  handle_scripting = function(_, index)
    assert(math.type(monitor.percent) == "integer" and monitor.healthy, "a field is wrong")
    tell("monitor", index, monitor.consumed_mah, monitor.percent)
    monitor = {}
    return true
  end,

  get_hud_throttle = function() return math.floor(100 * (present(row[THROTTLE]) or 0) + 0.5) end,
  send_named_float = function(_, name, value) assert(#name <= 10 and value == value, "a bad name or value") end,
  send_text = function(_, severity, text) tell("text", severity, text) end,
  write = function(_, name, labels, format, ...)
    assert(#name <= 4 and #labels < 58 and #format == select("#", ...), "a bad log message")
    tell("log", ...)
  end,
}

row, upcoming = read_row(), read_row()
local problem, calls, total, most, held = boot(setup.heap_bytes, setup.instructions), 0, 0.0, 0, 0
while upcoming and not problem do
  if upcoming[TIME] <= now_ms then
    row, upcoming = upcoming, read_row()
  else
    local delay_ms, instructions
    -- ArduPilot collects after each call. That is slow here, and the allocator's limit holds in any case.
    delay_ms, instructions, held = run(calls < 100 or calls % 97 == 0)
    calls, total, most = calls + 1, total + instructions, math.max(most, instructions)
    if math.type(delay_ms) then now_ms = now_ms + math.max(delay_ms, 1) else problem = delay_ms end
  end
end
if problem then tell("error", problem) end
tell("cost", calls, total, most, held)
