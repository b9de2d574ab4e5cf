-- Sends the requests of a file in turn, and counts an answer only if it is a 200 that holds the expected text.
-- Arguments: the file, whose requests are separated by zero bytes, and that text.
local requests, sent, expected, only_thread = {}, 0, nil, nil
right, wrong, example = 0, 0, ""

function setup(thread)
  only_thread = thread
end

function init(args)
  for each in io.open(args[1], "rb"):read("*a"):gmatch("%Z+") do
    requests[#requests + 1] = each
  end
  expected = args[2]
  -- A slow system does not get through them all in one round.
  math.randomseed(os.time())
  sent = math.random(#requests)
end

function request()
  sent = sent % #requests + 1
  return requests[sent]
end

function response(status, _, body)
  if status == 200 and body:find(expected, 1, true) then
    right = right + 1
  else
    wrong, example = wrong + 1, status .. " " .. body
  end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = only_thread:get("wrong") + errors.connect + errors.read + errors.write + errors.timeout
  print(string.format('{"right":%d,"failed":%d,"elapsed":%d,"p50":%d,"p99":%d}',
    only_thread:get("right"), failed, summary.duration, latency:percentile(50), latency:percentile(99)))
  print(only_thread:get("example"))
end
