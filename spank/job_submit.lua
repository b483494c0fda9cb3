-- Makes a job wait for its QPUs by asking for their licences, which spank_qrmi.so has listed in QPU_LICENSES.
--
-- Put it beside slurm.conf as it is. A site that has a job_submit.lua already calls it from there:
--
--   local qrmi = dofile("/opt/qrmi/spank/job_submit.lua")
--   function slurm_job_submit(job, partitions, uid)
--     -- the site's own rules
--     return qrmi.job_submit(job, partitions, uid)
--   end
--   function slurm_job_modify(change, job, partitions, uid)
--     return qrmi.job_modify(change, job, partitions, uid)
--   end

local qrmi = {}

local function refuse(code, message)
  slurm.log_user("qrmi: %s", message)
  return code or slurm.ERROR
end

local function planned_licenses(job)
  for _, entry in pairs(job.spank_job_env or {}) do
    local licenses = entry:match("^QPU_LICENSES=(.+)$")
    if licenses then return licenses end
  end
  return nil
end

local function name_and_count(entry)
  local name, count = entry:match("^(.-)[:*=](%d+)$")
  return name or entry, tonumber(count) or 1
end

-- Slurm adds up the entries of one name, so a user's own -L for a QPU would otherwise take its lanes twice.
function qrmi.merge_licenses(own, planned)
  local entries, asked, is_planned = {}, {}, {}
  for entry in planned:gmatch("[^,]+") do is_planned[(name_and_count(entry))] = true end
  for entry in (own or ""):gmatch("[^,;]+") do
    local name, count = name_and_count(entry)
    if is_planned[name] then asked[name] = (asked[name] or 0) + count else entries[#entries + 1] = entry end
  end
  for entry in planned:gmatch("[^,]+") do
    local name, count = name_and_count(entry)
    entries[#entries + 1] = string.format("%s:%.0f", name, math.max(count, asked[name] or 0))
  end
  return table.concat(entries, ",")
end

-- Slurm writes gres:qpu:NAME:1 or gres/qpu:NAME=1, by release. A count may have a suffix.
local function qpu_named_in(gres)
  for entry in (gres or ""):gmatch("[^,]+") do
    local name = entry:gsub("^gres[:/]", ""):match("^qpu:([^:=]+)")
    if name and not name:match("^%d+[kKmMgGtTpP]?$") then return name end
  end
  return nil
end

function qrmi.job_submit(job)
  local planned = planned_licenses(job)
  if not planned then
    local name = qpu_named_in(job.tres_per_node)
    if not name then return slurm.SUCCESS end
    return refuse(slurm.ESLURM_INVALID_LICENSES,
      ("the plugin did not see --gres=qpu:%s, so the job would get no lease. Use --qpu=%s."):format(name, name))
  end
  if (job.licenses or ""):find("|", 1, true) then
    return refuse(slurm.ESLURM_INVALID_LICENSES, "a job with QPUs cannot ask for one licence or another with |.")
  end
  job.licenses = qrmi.merge_licenses(job.licenses, planned)
  return slurm.SUCCESS
end

-- A job that gave up its licences would keep its lease while Slurm started the next one on the same lanes.
function qrmi.job_modify(change, _, _, uid)
  if change.licenses == nil or uid == 0 then return slurm.SUCCESS end
  return refuse(slurm.ESLURM_ACCESS_DENIED,
    "only root can change a job's licences, as they stand for QPUs. Submit it again.")
end

slurm_job_submit = slurm_job_submit or qrmi.job_submit
slurm_job_modify = slurm_job_modify or qrmi.job_modify

return qrmi
