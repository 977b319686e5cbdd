-- Arguments: a file of requests (method, path, header and body, separated by tabs), the status
-- and some text that a correct reply has, and the line to start from.
local threads, requests, position = {}, {}, 0

function setup(thread) table.insert(threads, thread) end

function init(args)
  for line in io.lines(args[1]) do
    local method, path, name, value, body = line:match("^(.-)\t(.-)\t(.-): (.-)\t(.*)$")
    table.insert(requests, wrk.format(method, path, { [name] = value }, body ~= "" and body or nil))
  end
  wanted_status, wanted_text, position = tonumber(args[2]), args[3], tonumber(args[4])
  correct, wrong = 0, 0
end

function request()
  position = position % #requests + 1
  return requests[position]
end

function response(status, headers, body)
  if status == wanted_status and body:find(wanted_text, 1, true) then correct = correct + 1 else wrong = wrong + 1 end
end

function done(summary, latency)
  local e = summary.errors
  print(string.format('{"correct": %d, "wrong": %d, "seconds": %f, "p50": %f, "p99": %f}',
    threads[1]:get("correct"), threads[1]:get("wrong") + e.connect + e.read + e.write + e.timeout,
    summary.duration / 1e6, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3))
end
