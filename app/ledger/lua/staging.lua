-- Opens every script. Redis does not roll back, so a script reads with get(), stages its writes
-- with put(), and writes nothing before commit().

local META, LINKS, CLASSES, RULES, PRICES, LOADS, COUNTS, PROOFS, SOURCES, USES, CALLS =
  1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11
local CARRIED, HOLDERS, LEASES, JOURNAL = 12, 13, 14, 15
local FORMAT, SEPARATOR = '1', '\31'
local CHUNK = 1000 -- unpack() fails near 8,000 values

local call, request = redis.call, cjson.decode(ARGV[1])
local format, watched_until, importing, links_stamp, classes_stamp =
  unpack(call('HMGET', KEYS[META], 'format', 'watched_until', 'importing', 'links', 'classes'))
if format and format ~= FORMAT then
  return redis.error_reply('FORMAT ' .. format)
end
local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local known, staged = {}, {}

local function integer(number)
  return string.format('%d', number)
end

local function is_sorted_set(key)
  return key >= CARRIED
end

local function in_chunks(command, key, values, size)
  for first = 1, #values, size do
    call(command, KEYS[key], unpack(values, first, math.min(first + size - 1, #values)))
  end
end

-- A hash's field or a sorted set's score, as staged; false when there is none.
local function get(key, field)
  local cache = known[key]
  if not cache then
    cache = {}
    known[key] = cache
  end
  local value = cache[field]
  if value == nil then
    value = call(is_sorted_set(key) and 'ZSCORE' or 'HGET', KEYS[key], field)
    cache[field] = value
  end
  return value
end

local function prefetch(key, fields)
  local cache = known[key] or {}
  for first = 1, #fields, CHUNK do
    local last = math.min(first + CHUNK - 1, #fields)
    local values = call('HMGET', KEYS[key], unpack(fields, first, last))
    for i = first, last do
      if cache[fields[i]] == nil then
        cache[fields[i]] = values[i - first + 1]
      end
    end
    known[key] = cache
  end
end

-- A value of false deletes.
local function put(key, field, value)
  local writes = staged[key]
  if not writes then
    if not known[key] then
      -- A key of the wrong type must fail the script now, not halfway through commit().
      call(is_sorted_set(key) and 'ZCARD' or 'HLEN', KEYS[key])
      known[key] = {}
    end
    writes = {}
    staged[key] = writes
  end
  writes[field] = value
  known[key][field] = value
end

-- Redis refuses for want of memory only a script's first write, so ask with one that is harmless.
local memory_left
local function has_memory()
  if memory_left == nil then
    local reply = redis.pcall('HSET', KEYS[META], 'format', FORMAT)
    memory_left = type(reply) ~= 'table'
    if not memory_left and not string.find(reply.err, 'OOM', 1, true) then
      error(reply)
    end
  end
  return memory_left
end

local function commit()
  if request.replicate then
    -- WAIT proves nothing after a script that wrote nothing, such as a repeated release.
    put(META, 'format', FORMAT)
  end
  if not next(staged) then
    return
  end
  local watched = watched_until and now < tonumber(watched_until)
  if watched then
    call('SCARD', KEYS[JOURNAL])
  end
  if not memory_left then
    -- A deletion is allowed when memory is full, and then so is the rest of the script.
    call('HDEL', KEYS[META], '')
  end
  for key, writes in pairs(staged) do
    local sorted, gone, kept, gone_count, kept_count = is_sorted_set(key), {}, {}, 0, 0
    for field, value in pairs(writes) do
      if not value then
        gone_count = gone_count + 1
        gone[gone_count] = field
      elseif sorted then
        kept[kept_count + 1], kept[kept_count + 2], kept_count = value, field, kept_count + 2
      else
        kept[kept_count + 1], kept[kept_count + 2], kept_count = field, value, kept_count + 2
      end
    end
    in_chunks(sorted and 'ZREM' or 'HDEL', key, gone, CHUNK)
    in_chunks(sorted and 'ZADD' or 'HSET', key, kept, CHUNK)
    if watched and key ~= META then
      local changed = {}
      for field in pairs(writes) do
        changed[#changed + 1] = key .. SEPARATOR .. field
      end
      in_chunks('SADD', JOURNAL, changed, CHUNK)
    end
  end
end

-- The classes of which a link carries calls: all, or at most `limit` of those after `after`.
local function carried_by(name, after, limit)
  local low, high = '(' .. name .. SEPARATOR .. (after or ''), '(' .. name .. ' '
  local classes = call('ZRANGEBYLEX', KEYS[CARRIED], low, high, 'LIMIT', 0, limit or -1)
  for i = 1, #classes do
    classes[i] = string.sub(classes[i], #name + 2)
  end
  return classes
end

-- A call's own source is filed as a class whose name starts with a slash, which no other's can.
local function is_own_source(class)
  return string.byte(class) == 47
end

local function pairs_of(name, classes)
  local fields = {}
  for i = 1, #classes do
    fields[i] = name .. SEPARATOR .. classes[i]
  end
  return fields
end
