import fc from "fast-check";

/** Seeded copies of `bytes` with a few bytes changed, some of them cut short, and some strings of noise. */
export function damaged(bytes, count, seed) {
  const edits = fc.array(fc.tuple(fc.nat(bytes.length - 1), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const kept = fc.oneof(
    { weight: 4, arbitrary: fc.constant(bytes.length) },
    { weight: 1, arbitrary: fc.nat(bytes.length) },
  );
  const copies = fc.tuple(edits, kept).map(([changes, length]) => {
    const copy = Uint8Array.from(bytes);
    for (const [at, value] of changes) copy[at] = value;
    return copy.subarray(0, length);
  });
  const noise = fc.uint8Array({ maxLength: 40 });
  return fc.sample(fc.oneof({ weight: 4, arbitrary: copies }, { weight: 1, arbitrary: noise }), {
    seed,
    numRuns: count,
    unbiased: true,
  });
}

/** No protobuf message begins like this. */
export const GARBAGE = Uint8Array.of(0xff, 0xff, 0xff);

export const restartsOf = ({ logged }) => logged.filter(({ msg }) => msg.includes("starting over"));
