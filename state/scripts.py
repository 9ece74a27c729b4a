"""The Lua that makes each change to a partition atomic. KEYS are its head, then its tables.

The head records every table's size. A table that was evicted or deleted on its own then shows. Later tables are
left out of that record while they are empty, so that the head of an earlier format still matches.
"""

from sellthrough.state.formats import FIRST_TABLES

_SHARED = (
    f"local first_tables = {FIRST_TABLES}"
    + """
local function sizes()
  local lengths = {}
  for i = 2, #KEYS do lengths[i - 1] = redis.call('HLEN', KEYS[i]) end
  while #lengths > first_tables and lengths[#lengths] == 0 do table.remove(lengths) end
  return table.concat(lengths, ' ')
end

-- From ARGV[at]: for each table, the numbers of rows to set and to delete, then those rows and keys.
local function write(at)
  for i = 2, #KEYS do
    local sets, deletes = tonumber(ARGV[at]), tonumber(ARGV[at + 1])
    at = at + 2
    for _, step in ipairs({{'HSET', 2 * sets}, {'HDEL', deletes}}) do
      local stop = at + step[2]
      for from = at, stop - 1, 2000 do  -- Lua's stack holds about 8,000 values
        redis.call(step[1], KEYS[i], unpack(ARGV, from, math.min(from + 2000, stop) - 1))
      end
      at = stop
    end
  end
end
"""
)

# A full Redis refuses a script with the plain shebang before it starts. Most must run all the same, since only a commit
# can delete the offers that are no longer needed. The worker itself stops taking arrivals while Redis is full.
REFUSED_WHEN_FULL = "#!lua\nreturn 1"
_EVEN_WHEN_FULL = "#!lua flags=allow-oom\n"
_START = _EVEN_WHEN_FULL + _SHARED

FENCE = "if redis.call('HGET', KEYS[1], 'owner') ~= ARGV[1] then return 0 end\n"

# ARGV: owner.
CLAIM = (
    _START
    + """
redis.call('HSET', KEYS[1], 'owner', ARGV[1])
return {sizes(), redis.call('HGETALL', KEYS[1])}
"""
)

# ARGV: owner, previous token, token, seq, outbox, format version, changes.
COMMIT = (
    _START
    + FENCE
    + """
local head = redis.call('HMGET', KEYS[1], 'token', 'sizes')
if head[1] == ARGV[3] then return 1 end  -- a retry
if head[1] ~= ARGV[2] or head[2] ~= sizes() then return 0 end
write(7)
redis.call('HSET', KEYS[1], 'previous', ARGV[2], 'token', ARGV[3], 'seq', ARGV[4], 'outbox', ARGV[5],
           'sealed', '', 'version', ARGV[6], 'sizes', sizes())
return 1
"""
)

_AT_TOKEN = "if redis.call('HGET', KEYS[1], 'token') ~= ARGV[2] then return 0 end\n"

# ARGV: owner, token. It also fails if a table has gone since, so that none is taken for empty.
CHECK = _START + FENCE + _AT_TOKEN + "return redis.call('HGET', KEYS[1], 'sizes') == sizes() and 1 or 0"

# ARGV: owner, token, the journal's end.
SEAL = _START + FENCE + _AT_TOKEN + "redis.call('HSET', KEYS[1], 'outbox', '', 'sealed', ARGV[3])\nreturn 1"

# ARGV: owner. Until FINISH the head has no token, so a rebuild that stops halfway starts again.
CLEAR = (
    _START
    + FENCE
    + """
redis.call('UNLINK', unpack(KEYS))
redis.call('HSET', KEYS[1], 'owner', ARGV[1], 'cleared_by', ARGV[1])
return 1
"""
)

# A failover can undo CLEAR and keep the claim. The older rows would then mix with the new, and might be as many.
_STILL_CLEARED = "if redis.call('HGET', KEYS[1], 'cleared_by') ~= ARGV[1] then return 0 end\n"

# ARGV: owner, changes. A rebuild adds a whole partition, so it keeps to `maxmemory`.
FILL = "#!lua\n" + _SHARED + FENCE + _STILL_CLEARED + "write(2)\nreturn 1"

# ARGV: owner, token, seq, outbox, format version, the sizes expected.
FINISH = (
    _START
    + FENCE
    + _STILL_CLEARED
    + """
if sizes() ~= ARGV[6] then return 0 end
redis.call('HSET', KEYS[1], 'previous', '', 'token', ARGV[2], 'seq', ARGV[3], 'outbox', ARGV[4],
           'sealed', '', 'version', ARGV[5], 'sizes', ARGV[6])
return 1
"""
)

# KEYS: a string. ARGV: its value, unless it has one.
SET_ONCE = _EVEN_WHEN_FULL + "return redis.call('SETNX', KEYS[1], ARGV[1])"

# KEYS: the workers' reports, and the partitions' times. ARGV: name, report, own time, then partitions and times.
SHARE_PROGRESS = (
    _EVEN_WHEN_FULL
    + """
local time = redis.pcall('TIME')
local now = time.err and tonumber(ARGV[3]) or time[1] * 1000 + math.floor(time[2] / 1000)
local reports = redis.call('HGETALL', KEYS[1])
for i = 1, #reports, 2 do
  if now - tonumber(string.match(reports[i + 1], '%d+')) > 60000 then redis.call('HDEL', KEYS[1], reports[i]) end
end
redis.call('HSET', KEYS[1], ARGV[1], string.format('%.0f ', now) .. ARGV[2])
if #ARGV > 3 then redis.call('HSET', KEYS[2], unpack(ARGV, 4)) end
return {now, redis.call('HGETALL', KEYS[1]), redis.call('HGETALL', KEYS[2])}
"""
)
