-- Copies a live ledger in short steps. While the copy is taken, commit() notes what changes; the
-- step that reads the last of those notes fixes the instant that the copy shows.
-- request: step ('begin', 'scan' or 'catch_up'), reader; for 'scan', key and cursor.

local PATIENCE = 10000
local is_watched = watched_until and now < tonumber(watched_until)
if importing then
  return { 'importing' }
elseif request.step == 'begin' then
  if is_watched then
    return { 'busy' }
  end
  call('UNLINK', KEYS[JOURNAL])
elseif not is_watched or get(META, 'reader') ~= request.reader then
  return { 'busy' }
end
call('HDEL', KEYS[META], '') -- lets the next write through when memory is full
call('HSET', KEYS[META], 'reader', request.reader, 'watched_until', integer(now + PATIENCE))

if request.step == 'begin' then
  return { 'more' }
elseif request.step == 'scan' then
  local command = is_sorted_set(request.key) and 'ZSCAN' or 'HSCAN'
  return call(command, KEYS[request.key], request.cursor, 'COUNT', 2 * CHUNK)
end

local changes = call('SPOP', KEYS[JOURNAL], 5 * CHUNK)
for i, change in ipairs(changes) do
  local key, field = string.match(change, '^(%d+)\31(.*)')
  changes[i] = { tonumber(key), field, get(tonumber(key), field) }
end
if call('SCARD', KEYS[JOURNAL]) > 0 then
  return { 'more', changes }
end
call('HDEL', KEYS[META], 'reader', 'watched_until')
return { 'done', changes }
