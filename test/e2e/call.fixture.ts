/** What the example finds in its bundled recording of five sentences. */
export const BUNDLED_SUMMARY = { utterances: 5, talkTimeMs: 3560, durationMs: 6594 };
