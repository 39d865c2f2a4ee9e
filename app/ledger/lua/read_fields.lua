-- Fields of one hash. request: key, fields; without fields, the whole hash as fields and values.

if not request.fields then
  return call('HGETALL', KEYS[request.key])
end
local values = {}
prefetch(request.key, request.fields)
for i, field in ipairs(request.fields) do
  values[i] = get(request.key, field)
end
return values
