/** Options for mocha's constructor, such as `reporter`, `timeout`, `bail`, `grep` and `ui`. */
export type MochaOptions = Record<string, unknown>;

export interface TestResult {
  passed: number;
  failed: number;
  pending: number;
  /** `title` is mocha's full title: the suite's, then the test's. */
  failures: { title: string; error: Error }[];
}
