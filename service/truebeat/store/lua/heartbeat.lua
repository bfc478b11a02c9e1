-- KEYS[1] is the set of workers here. Keep one in it, or with no time to live take it out.
local workers, worker, lease = KEYS[1], ARGV[1], tonumber(ARGV[2])
local time = now()
redis.call('ZADD', workers, time + lease, worker)
redis.call('ZREMRANGEBYSCORE', workers, '-inf', time)
return redis.call('ZRANGE', workers, 0, -1)
