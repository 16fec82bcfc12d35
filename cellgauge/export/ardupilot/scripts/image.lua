-- Reads gauge.bin: the gauge's operations, its tables and its constants. A copy that is damaged must not fly.

local PATH, CHECKED = "scripts/modules/cellgauge/gauge.bin", 2000 -- bytes a call
local file = io.open("APM/" .. PATH, "rb")
card_folder = file and "APM/" or "" -- a simulator has no APM folder
file = assert(file or io.open(PATH, "rb"), "cellgauge: gauge.bin is missing")
local checksum, stage = 0, 1

local stages = {
  function()
    local bytes = file:read(CHECKED) or ""
    for at = 1, #bytes - 3, 4 do checksum = (checksum ~ ("<i4"):unpack(bytes, at)) * 16777619 end
    if #bytes == CHECKED then return true end
    assert(checksum == IMAGE.checksum, "cellgauge: copy the export again")
    file:seek("set", IMAGE.start)
  end,
  -- Each takes twice its room for a moment, so the largest comes first.
  function() code = file:read(IMAGE.code) end,
  function() tables = file:read(IMAGE.tables) end,
  function()
    -- A table that grows takes up to twice the room of one that is made whole.
    R = { table.unpack({}, 1, IMAGE.size) }
    for k = 1, IMAGE.constants do R[k] = ("<f"):unpack(file:read(4)) end
    file:close()
  end,
  function() for k = IMAGE.constants + 1, IMAGE.size do R[k] = 0.0 end end,
}

function read_image()
  if not stages[stage]() then stage = stage + 1 end
  if not stages[stage] then read_image, IMAGE = nil, nil end
end
