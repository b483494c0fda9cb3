/** What IBM's Python client asks about an instance: IBM Cloud's search and catalog, and the time used so far. */
import { json } from "../http.js";
import type { Job } from "../job.js";
import { jobsOf, type Route } from "../service.js";
import { DEFAULT_CRN, type Settings } from "../settings.js";

const PLANS = { premium: { name: "Premium", pricing: "paid" }, open: { name: "Open", pricing: "free" } };

export function accountRoutes(plan: Settings["plan"], jobs: readonly Job[]): Route[] {
  const { name, pricing } = PLANS[plan];
  // The search names no CRN, so it can find only the instance of the config line.
  const instance = { crn: DEFAULT_CRN, name: "emulated", service_plan_unique_id: plan, tags: [] };
  return [
    {
      at: "POST /search/v3/resources/search",
      operation: "account",
      needs: "token",
      answer: () => json({ items: [{ ...instance, doc: { extensions: { emulated: true } } }] }),
    },
    {
      at: "GET /catalog/*",
      operation: "account",
      needs: "token",
      answer: () => json({ overview_ui: { en: { display_name: name } }, metadata: { pricing: { type: pricing } } }),
    },
    {
      at: "GET /api/v1/instances/usage",
      operation: "account",
      answer: ({ owner }) =>
        json({
          instance_id: owner.crn,
          plan_id: plan,
          usage_consumed_seconds: jobsOf(jobs, owner).reduce((sum, job) => sum + Math.ceil(job.qpuSeconds), 0),
          usage_limit_reached: false,
        }),
    },
  ];
}
