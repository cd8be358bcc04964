import { type DescMessage, fromBinary, type MessageShape } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { messageOf } from "@weir/tasks";

/** A client's bytes as a message. Throws INVALID_ARGUMENT if they are none. */
export function decode<Desc extends DescMessage>(schema: Desc, bytes: Uint8Array): MessageShape<Desc> {
  try {
    return fromBinary(schema, bytes);
  } catch (error) {
    throw new ConnectError(
      `a message is not a valid ${schema.name}: ${messageOf(error)}`,
      Code.InvalidArgument,
    );
  }
}
