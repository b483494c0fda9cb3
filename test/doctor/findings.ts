import { expect } from "vitest";

export const finding = (item: string, status: string, message: RegExp, mend?: RegExp) =>
  expect.objectContaining({
    item,
    status,
    message: expect.stringMatching(message),
    mend: mend ? expect.stringMatching(mend) : null,
  });

export const statuses = (findings: { item: string; status: string }[]) =>
  Object.fromEntries(findings.map(({ item, status }) => [item, status]));
