-- KEYS[1] is the set of workers here.
return redis.call('ZCOUNT', KEYS[1], now(), '+inf')
