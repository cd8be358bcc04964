import { type DescMessage, fromBinary, type MessageShape } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { binaryMessageProblem } from "@weir/packet";
import { messageOf } from "@weir/tasks";

/** Decodes a client's message. Throws INVALID_ARGUMENT if it is malformed, or too costly to decode. */
export function decode<Desc extends DescMessage>(schema: Desc, bytes: Uint8Array): MessageShape<Desc> {
  const problem = binaryMessageProblem(schema, bytes);
  if (problem)
    throw new ConnectError(`a message is not a valid ${schema.name}: ${problem}`, Code.InvalidArgument);
  try {
    return fromBinary(schema, bytes);
  } catch (error) {
    throw new ConnectError(
      `a message is not a valid ${schema.name}: ${messageOf(error)}`,
      Code.InvalidArgument,
    );
  }
}
