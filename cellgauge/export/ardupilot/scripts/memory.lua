-- Each pack's memory on the card, as the bytes that cellgauge.load_memory reads.
-- It has two files, which are never written at once, so that a power cut leaves one of them whole.
-- A write holds up the logger and every other script. So in flight only the first file is written, and only seldom.

local FIRST, LAST = EXPORT.stored_at, EXPORT.stored_at + EXPORT.stored_count - 1
local LAYOUT = "<c4i4" .. ("f"):rep(EXPORT.stored_count)
local BYTES = LAYOUT:packsize()
local ARMED_EVERY_S, WEAKER_SHARE = 60, 0.95
local on_card = {} -- each file's bytes, by its ending
local written_s, written_ah, written_cutoffs

local function sealed(body)
  local hash = 0x811c9dc5 -- FNV-1a; integers have 32 bits here
  for k = 1, BYTES do hash = (hash ~ body:byte(k)) * 16777619 end
  return body .. ("<i4"):pack(hash)
end

local function path_of(pack, ending) return ("%scellgauge_pack%d.%s"):format(card_folder, pack, ending) end

local function read_whole(path)
  local file = io.open(path, "rb")
  if not file then return nil end
  local bytes = file:read(BYTES + 4) or ""
  file:close()
  return #bytes == BYTES + 4 and bytes:sub(1, 4) == "CGPM" and sealed(bytes:sub(1, BYTES)) == bytes and bytes
end

-- Gives the gauge its memory. Returns false if the pack's file is of another pack, or newer than this script: it must then be kept.
function recall(pack)
  port.flights = 0.0
  on_card = pack and { bin = read_whole(path_of(pack, "bin")), bak = read_whole(path_of(pack, "bak")) } or {}
  written_s, written_ah, written_cutoffs = clock_s, math.huge, 0
  if not (on_card.bin or on_card.bak) then return true end
  local values = { LAYOUT:unpack(on_card.bin or on_card.bak) }
  if values[2] ~= EXPORT.memory_version or values[3] ~= port.cells then return false end
  table.move(values, 3, 2 + EXPORT.stored_count, FIRST, R)
  written_ah, written_cutoffs = port.usable_ah, port.cutoffs
  return true
end

local function write(pack, ending, bytes)
  if bytes == on_card[ending] then return true end
  on_card[ending] = nil
  local file = io.open(path_of(pack, ending), "wb")
  local is_written = file and file:write(bytes)
  if not (file and file:close() and is_written) then return false end
  on_card[ending] = bytes
  return true
end

-- Writes the memory if that is due. Returns false if the card refused it.
function keep(pack, is_armed)
  local has_bad_news = port.cutoffs > written_cutoffs or port.usable_ah < WEAKER_SHARE * written_ah
  if port.flights == 0 or is_armed and not has_bad_news and clock_s - written_s < ARMED_EVERY_S then return true end
  written_s, written_ah, written_cutoffs = clock_s, port.usable_ah, port.cutoffs
  local bytes = sealed(LAYOUT:pack("CGPM", EXPORT.memory_version, table.unpack(R, FIRST, LAST)))
  return write(pack, "bin", bytes) and (is_armed or write(pack, "bak", bytes))
end
