import { expect, test } from "vitest";
import { placeOf, readVariables, termsOf } from "../../../src/backends/qiskit-runtime/login.js";
import { requireOneObject } from "../../../src/backends/qiskit-runtime/request.js";
import { qiskitRuntimeType } from "../../../src/backends/qiskit-runtime/type.js";

const crn = (region: string, cloud = "bluemix") => `crn:v1:${cloud}:public:quantum-computing:${region}:a/1:2::`;
const SITE = { apikey: "the-sites", crn: crn("us-east") };
const OWN = { QRMI_IBM_APIKEY: "mine", QRMI_IBM_CRN: crn("us-east") };
const IAM = "https://iam.cloud.ibm.com";

/** Nothing here makes a request. */
function admit(variables: Record<string, string>, keys = {}) {
  const settings = qiskitRuntimeType.settings.parse(keys);
  const { login, terms } = readVariables(variables, "ibm-fez", settings);
  return { apikey: login.apikey, ...placeOf(login, settings, "ibm-fez"), ...termsOf({ login, terms }, settings) };
}

test.each([
  ["QRMI_IBM_APIKEY", "QRMI_IBM_CRN"],
  ["ibm-fez_QRMI_IBM_QCS_IAM_APIKEY", "ibm-fez_QRMI_IBM_QCS_SERVICE_CRN"],
  ["ibm_fez_QRMI_IBM_QRS_IAM_APIKEY", "QRMI_IBM_QRS_SERVICE_CRN"],
  ["QISKIT_IBM_TOKEN", "QISKIT_IBM_INSTANCE"],
])("a key can come as %s", (key, instance) => {
  expect(admit({ [key]: "mine\n", [instance]: crn("eu-de") }, SITE)).toMatchObject({
    apikey: "mine",
    crn: crn("eu-de"),
  });
});

test("a variable for the resource wins over a general one, and ours over Qiskit's", () => {
  expect(admit({ ...OWN, QISKIT_IBM_TOKEN: "qiskits" }).apikey).toBe("mine");
  expect(admit({ ...OWN, ibm_fez_QRMI_IBM_QRS_IAM_APIKEY: "special" }).apikey).toBe("special");
});

test.each([
  [crn("us-east"), undefined, "https://quantum.cloud.ibm.com/api/v1", IAM],
  [crn("eu-de"), undefined, "https://eu-de.quantum.cloud.ibm.com/api/v1", IAM],
  [crn("eu-de"), "https://cloud.ibm.com", "https://eu-de.quantum.cloud.ibm.com/api/v1", IAM],
  [crn("eu-de"), "https://quantum.cloud.ibm.com/api/v1/", "https://eu-de.quantum.cloud.ibm.com/api/v1", IAM],
  [crn("us-east", "staging"), undefined, "https://quantum.cloud.ibm.com/api/v1", "https://iam.test.cloud.ibm.com"],
  [
    crn("eu-de"),
    "https://private.us-east.quantum.cloud.ibm.com/api/v1",
    "https://private.eu-de.quantum.cloud.ibm.com/api/v1",
    "https://private.iam.cloud.ibm.com",
  ],
])("the region follows from the CRN: %s with %s", (instance, given, url, iamUrl) => {
  expect(admit({ ...OWN, QRMI_IBM_CRN: instance, QISKIT_IBM_URL: given })).toMatchObject({ url, iamUrl });
});

test.each([
  "https://elsewhere.test/api/v1",
  "http://quantum.cloud.ibm.com/api/v1",
  "https://quantum.cloud.ibm.com:8443/api/v1",
  "https://quantum.cloud.ibm.com.elsewhere.test/api/v1",
  "https://notquantum.cloud.ibm.com/api/v1",
])("%s is called only if the admin allows it", (address) => {
  for (const name of ["QRMI_IBM_URL", "QRMI_IBM_IAM_URL"]) {
    expect(() => admit({ ...OWN, [name]: address })).toThrow(new RegExp(`^${name} leads to .* allowed_urls=`));
    expect(() => admit({ ...OWN, [name]: address }, { allowed_urls: `ibm,${new URL(address).origin}` })).not.toThrow();
  }
});

test("the admin's list replaces IBM's, and takes a wildcard", () => {
  const keys = { allowed_urls: "https://*.site.test", iam_url: "https://iam.test" };
  expect(() => admit(OWN, keys)).toThrow("may not call");
  expect(admit({ ...OWN, QRMI_IBM_URL: "https://a.site.test/v1" }, keys).url).toBe("https://a.site.test/v1");
  expect(() => admit({ ...OWN, QRMI_IBM_URL: "https://asite.test/v1" }, keys)).toThrow("may not call");
});

test.each([
  ["QRMI_IBM_URL", "https://allowed.test/v1"],
  ["QRMI_IBM_IAM_URL", "https://allowed.test"],
  ["QISKIT_IBM_INSTANCE", crn("eu-de")],
])("the site's key goes to no %s of a user's, allowed or not", (name, value) => {
  const keys = { ...SITE, allowed_urls: "ibm,https://allowed.test" };
  expect(() => admit({ [name]: value }, keys)).toThrow(`${name} is set, but no API key of yours`);
  expect(admit({ ...OWN, [name]: value }, { ...keys, user_keys: "no" })).toEqual(admit({}, keys));
});

test.each([
  [{}, "ibm-fez needs your own IBM Cloud account. Set QRMI_IBM_APIKEY and QRMI_IBM_CRN"],
  [{ QRMI_IBM_APIKEY: "mine" }, "ibm-fez needs the CRN of your instance"],
  [{ ...OWN, QRMI_IBM_CRN: "my-instance" }, "QRMI_IBM_CRN must be an instance's CRN (crn:v1:…), not its name."],
  [{ ...OWN, QRMI_IBM_CRN: crn("elsewhere.test/") }, "your CRN names no region"],
  [{ ...OWN, QRMI_IBM_APIKEY: "two words" }, "QRMI_IBM_APIKEY must be an API key, which is one word."],
])("what is missing or malformed is named: %j", (variables, message) => {
  expect(() => admit(variables)).toThrow(message);
});

test("on the site's key a user can ask only for less, and on their own for anything", () => {
  const keys = { ...SITE, session: "batch", max_task_seconds: "60" };
  const more = { QRMI_IBM_SESSION: "Dedicated", QRMI_IBM_MAX_TASK_SECONDS: "600" };
  const less = { QRMI_IBM_SESSION: "none", QRMI_IBM_MAX_TASK_SECONDS: "6" };
  expect(admit(more, keys)).toMatchObject({ session: "batch", taskSeconds: 60 });
  expect(admit(less, keys)).toMatchObject({ session: "none", taskSeconds: 6 });
  expect(admit({ ...OWN, ...more }, keys)).toMatchObject({ session: "dedicated", taskSeconds: 600 });
});

test.each([
  [' {"a": ["}\\"", {"b": "\\\\"}]}\n', true],
  ['{}, "backend": "other"', false],
  ["{}{}", false],
  ['{"a": "}"', false],
  ["[]", false],
])("a payload cannot add fields to the request that it is put into: %s", async (text, isOne) => {
  const check = requireOneObject([...Buffer.from(text)].map((byte) => Buffer.of(byte)));
  if (isOne) await expect(check).resolves.toBeUndefined();
  else await expect(check).rejects.toThrow("it must be one object");
});
