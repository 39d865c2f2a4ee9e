-- The definitions of all links or all classes, unless the reader has them already.
-- request: kind ('links' or 'classes'), known (the stamp of the reader's copy).

local is_links = request.kind == 'links'
local stamp = (is_links and links_stamp) or (not is_links and classes_stamp) or ''
if stamp == request.known then
  return { stamp }
end
return { stamp, call('HGETALL', KEYS[is_links and LINKS or CLASSES]) }
