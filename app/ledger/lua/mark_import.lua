-- Closes the ledger to calls for an import, or opens it again.
-- request: digest, of the file; none when the import is over. An import may be resumed.

if request.digest and importing ~= request.digest then
  if call('HLEN', KEYS[LINKS]) + call('HLEN', KEYS[CLASSES]) > 0 then
    return cjson.encode({ 'not_empty' })
  end
end
put(META, 'importing', request.digest or false)
commit()
return cjson.encode({ 'done' })
