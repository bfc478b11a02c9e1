-- The ids of the oldest and the newest entry that are not yet committed; nothing if none is.
local inbox = partition .. ':inbox'
local oldest = redis.call('XRANGE', inbox, '-', '+', 'COUNT', 1)[1]
if not oldest then
  return {}
end
return {oldest[1], redis.call('XREVRANGE', inbox, '+', '-', 'COUNT', 1)[1][1]}
