-- A page of calls in order of owner and id. request: low and high (as for ZRANGEBYLEX), limit.

local calls = call('ZRANGEBYLEX', KEYS[HOLDERS], request.low, request.high, 'LIMIT', 0, request.limit)
local sources = {}
for i, holder in ipairs(calls) do
  local id = string.match(holder, '\31(.*)')
  local record = get(CALLS, id)
  local class = string.match(record, '^[^\31]*')
  if is_own_source(class) then
    sources[class] = get(SOURCES, class)
  end
  calls[i] = { id, record, get(LEASES, id) }
end
return cjson.encode({ now = now, calls = calls, sources = sources })
