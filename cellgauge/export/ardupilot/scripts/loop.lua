-- Reads the battery ten times a second, and gives the gauge as many calls as its work needs.

local SAMPLE_MS, WORK_MS, MOST_WAITING = 100, 4, 30
local SETTLE_S, UNPLUGGED_S, SAVE_EVERY_S, SILENT_S = 4, 2, 5, 1.5
local OPERATIONS = 280 -- a call; each takes 30 instructions at most
local waiting, running, job = {}, nil, nil -- samples; where the gauge's operations go on; and what follows them
local sampled_ms, lost_s, unplugged_s, told_s = millis():toint(), 0, 0, 0
local monitor, pack, choices, began_s, saved_s, descent_s, has_flown, was_armed, samples
clock_s = 0

local function chosen()
  local values = {}
  for k, name in ipairs({ "CG_BATT", "CG_CELLS", "CG_CAP_MAH", "CG_CUTOFF_V", "CG_PACK" }) do values[k] = param:get(name) end
  return table.concat(values, " ")
end

local function stop()
  began_s, running, job, waiting = nil, nil, nil, {}
end

local function begin(voltage_v)
  local problem = describe_pack(monitor, voltage_v)
  if problem then return say("start", 10, WARNING, "off, %s", problem) end
  pack = pack_number(monitor)
  if not recall(pack) then
    say("memory", 0, WARNING, "pack %d's memory is another's", pack)
    pack = nil
  end
  say("start", 0, NOTICE, "%.0fS %.0f mAh to %.2f V%s", port.cells, 1000 * port.capacity_ah, port.cutoff_v,
    pack and ", pack " .. pack or "")
  samples, port.landing_s, descent_s = 0, times_needed()
  running, choices, began_s, saved_s, has_flown = ENTRIES.gauge_begin, chosen(), clock_s, clock_s, false
end

local function sample(step_s)
  local is_armed = arming:is_armed()
  if not began_s then monitor = math.floor(setting("CG_BATT") or 1) end
  local index = monitor - 1
  local voltage_v = index < battery:num_instances() and battery:healthy(index) and battery:voltage(index) or 0.0
  unplugged_s = voltage_v < (began_s and port.cells or 1) and unplugged_s + step_s or 0
  has_flown = has_flown or is_armed
  if not began_s then
    -- A plug that is going in reads low, so the voltage must have been there for a while.
    lost_s = unplugged_s > 0 and 0 or lost_s + step_s
    if lost_s > 1 then
      lost_s = 0
      begin(voltage_v)
    elseif unplugged_s > 10 and is_armed then
      say("start", 30, WARNING, "off, battery %d has no voltage", monitor)
    end
  elseif #waiting < MOST_WAITING then
    local has_voltage = voltage_v > 0
    local _, deficit_v = read_cells(monitor)
    waiting[#waiting + 1] = {
      step_s + lost_s, voltage_v, has_voltage and battery:current_amps(index) or 0 / 0,
      has_voltage and battery:get_temperature(index) or 0 / 0, deficit_v or EXPORT.no_sensor, gcs:get_hud_throttle() / 100,
    }
    lost_s = 0
  else
    lost_s = lost_s + step_s
    say("slow", 30, WARNING, "too little time, answers are late")
  end
end

local function saving()
  if not keep(pack, arming:is_armed()) then say("card", 60, WARNING, "cannot write pack %d's memory", pack) end
end

local function telling()
  local is_armed, failsafe = arming:is_armed(), setting("CG_FS_BATT")
  if not is_armed and (unplugged_s > UNPLUGGED_S or port.is_swapped or choices ~= chosen()) then return stop() end
  if clock_s - began_s > SETTLE_S then advise(is_armed, has_flown, samples) end
  if failsafe then drive_monitor(math.floor(failsafe), monitor, descent_s, is_armed) end
  port.landing_s, descent_s = times_needed()
  -- A pack that collapses takes the autopilot with it, and those last seconds teach the most. So the memory is then
  -- worked out each second, and `keep` decides whether it is worth a write.
  if pack and (clock_s - saved_s >= SAVE_EVERY_S or port.safe_s < port.landing_s or was_armed ~= is_armed) then
    saved_s, was_armed = clock_s, is_armed
    running, job = ENTRIES.gauge_remember, saving
  end
end

local function work()
  local now_ms = millis():toint()
  local step_ms = now_ms - sampled_ms
  if step_ms >= SAMPLE_MS then
    local was_running = began_s
    sampled_ms, clock_s = now_ms, clock_s + step_ms / 1000
    sample(step_ms / 1000)
    if not was_running then return end
  end
  if not (running or job) and began_s then
    if port.is_new or (port.is_running and clock_s - told_s > SILENT_S) then
      running, job, told_s = ENTRIES.gauge_answer, telling, clock_s
    elseif waiting[1] then
      table.move(table.remove(waiting, 1), 1, 6, PORT.step_s, R)
      running, samples = ENTRIES.gauge_take, samples + 1
    end
  end
  if running then
    running = interpret(running, OPERATIONS)
  elseif job then
    local due = job
    job = nil
    due()
  end
end

function update()
  local is_sound, problem = pcall(work)
  if not is_sound then
    say("error", 10, CRITICAL, "starts again, %s", tostring(problem):sub(-60))
    stop()
  end
  local is_busy = running or job or waiting[1] or began_s and port.is_new
  return update, is_busy and WORK_MS or math.max(SAMPLE_MS - (millis():toint() - sampled_ms), 1)
end
