-- Stores proofs, unless the link or the classes that they speak of have changed.
-- request: name, was, classes_stamp, proofs.

local MOST_PROOFS = 48
local link = open_link(request.name)
if not link or link.rule.stamp ~= request.was or (classes_stamp or '') ~= request.classes_stamp then
  return cjson.encode({ 'stale' })
elseif not has_memory() then
  return cjson.encode({ 'no_memory' })
end

local lines, seen = {}, {}
for line in string.gmatch(request.proofs .. (get(PROOFS, link.name) or ''), '[^\n]*\n') do
  if not seen[line] and #lines < MOST_PROOFS then
    lines[#lines + 1], seen[line] = line, true
  end
end
put(PROOFS, link.name, table.concat(lines))
save_load(link)
commit()
return cjson.encode({ 'done' })
