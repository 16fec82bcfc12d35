-- What the autopilot knows of the pack and of the way home.

local min, max, sqrt = math.min, math.max, math.sqrt

-- The gauge's fields by name. An address below 0 is that of a flag.
port = setmetatable({}, {
  __index = function(_, name)
    local at = PORT[name]
    if at < 0 then return R[-at] ~= 0 end
    return R[at]
  end,
  __newindex = function(_, name, value) R[PORT[name]] = value + 0.0 end,
})

-- A parameter's value, if it exists and is above 0.
function setting(name)
  local value = param:get(name)
  return value and value > 0 and value or nil
end

-- Monitors are numbered from 1, as in the parameters' names.
function monitor_setting(number, name)
  return setting("BATT" .. (number == 1 and "" or ("123456789ABCDEFG"):sub(number, number)) .. "_" .. name)
end

-- The count of cells that the monitor reports, and how far the weakest lies below their mean.
function read_cells(monitor)
  local count, total, lowest = 0, 0, math.huge
  while count < 14 do
    local volts = battery:get_cell_voltage(monitor - 1, count)
    if not volts or volts > 5 or volts < 1 then break end
    count, total, lowest = count + 1, total + volts, min(lowest, volts)
  end
  return count, count > 1 and total / count - lowest or nil
end

local FLAT_V = 3.2 -- of a cell that is spent, or under load

local function fits(cells, voltage_v, least_v)
  return cells and cells > 0 and voltage_v / cells <= EXPORT.full_v + 0.1 and voltage_v / cells >= least_v and cells
end

-- Too few cells would make an empty pack look full. So the voltage alone decides only at rest, where one more cell would
-- be too low to fly; and for the rare odd counts from 5 up, where one more could not even be flat.
local function count_cells(monitor, voltage_v)
  local reported = read_cells(monitor)
  local top_v = setting("MOT_BAT_VOLT_MAX") or setting("Q_M_BAT_VOLT_MAX") or 0
  local fewest = math.ceil(voltage_v / (EXPORT.full_v + 0.05))
  local has_rival = fits(fewest + 1, voltage_v, fewest > 4 and fewest % 2 == 1 and FLAT_V or EXPORT.low_v)
  return fits(reported > 1 and reported < 14 and reported, voltage_v, FLAT_V)
    or fits(math.floor(top_v / EXPORT.full_v + 0.5), voltage_v, FLAT_V)
    or fits(EXPORT.cells, voltage_v, FLAT_V)
    or (not (has_rival or arming:is_armed()) and fits(fewest, voltage_v, EXPORT.low_v))
end

-- Fills in the port. Returns what the pilot must do first, if anything.
function describe_pack(monitor, voltage_v)
  local cells = setting("CG_CELLS") or count_cells(monitor, voltage_v)
  local stated_mah = monitor_setting(monitor, "CAPACITY")
  local capacity_mah = setting("CG_CAP_MAH") or (stated_mah ~= 3300 and stated_mah) or EXPORT.capacity_mah
  if not cells then return "set CG_CELLS" end
  if not capacity_mah then return "set CG_CAP_MAH" end -- 3300 is the autopilot's default, and so says nothing
  local critical_v = (monitor_setting(monitor, "CRT_VOLT") or 0) / cells
  local is_cutoff = critical_v >= EXPORT.lowest_cutoff_v and critical_v <= EXPORT.highest_cutoff_v
  local cutoff_v = setting("CG_CUTOFF_V") or (is_cutoff and critical_v) or EXPORT.cutoff_v
  if cutoff_v < EXPORT.lowest_cutoff_v or cutoff_v > EXPORT.highest_cutoff_v then return "CG_CUTOFF_V is for one cell" end
  port.cells, port.capacity_ah, port.cutoff_v = cells, capacity_mah / 1000, cutoff_v
  port.landing_a = setting("Q_ENABLE") and EXPORT.as_take_off or 0.0
end

-- The time to fly home and land, and that to land here, at the autopilot's own speeds and in still air.
function times_needed()
  local from_home = ahrs:get_relative_position_NED_home()
  local distance_m = from_home and sqrt(from_home:x() ^ 2 + from_home:y() ^ 2) or 0
  local height_m = from_home and max(-from_home:z(), 0) or 0
  local cruise_mps = setting("AIRSPEED_CRUISE") or setting("CRUISE_SPEED")
    or (setting("RTL_SPEED") or setting("WPNAV_SPEED") or 500) / 100
  local slow_m = min(height_m, (setting("LAND_ALT_LOW") or 1000) / 100)
  local descent_s = 100 * (height_m - slow_m) / (setting("LAND_SPEED_HIGH") or setting("WPNAV_SPEED_DN") or 150)
    + 100 * slow_m / (setting("LAND_SPEED") or 50)
  local landing_s = setting("CG_LAND_S") or max(EXPORT.landing_s, descent_s + EXPORT.landing_s / 2)
  return distance_m / cruise_mps + landing_s, min(descent_s, landing_s / 2)
end
