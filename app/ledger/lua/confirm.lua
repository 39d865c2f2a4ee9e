-- Changes nothing, but gives WAIT a write that comes after all earlier ones.

commit()
return cjson.encode({ 'done' })
