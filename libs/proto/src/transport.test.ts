import { ScalarType } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { file_transport_v1_connector, TransportConnectorService } from "./gen/transport/v1/connector_pb.ts";
import {
  ControlActionSchema,
  FlowControlSignalSchema,
  file_transport_v1_control,
} from "./gen/transport/v1/control_pb.ts";
import { file_transport_v1_hub, HubService } from "./gen/transport/v1/hub_pb.ts";
import { file_transport_v1_packet } from "./gen/transport/v1/packet_pb.ts";

// The wire contract with BubuStack's engrams and connectors. A change here breaks them.
const data =
  "1 audio AudioFrame, 2 video VideoFrame, 3 binary BinaryFrame, 4 metadata map, 5 payload Struct, 6 inputs Struct, 7 transports []TransportDescriptor, 8 envelope StreamEnvelope";
const hub =
  "1 metadata map, 2 payload Struct, 3 inputs Struct, 4 transports []TransportDescriptor, 5 audio AudioFrame, 6 video VideoFrame, 7 binary BinaryFrame, 8 envelope StreamEnvelope";
const control = "1 action ControlAction, 2 metadata map, 3 flow FlowControl, 4 custom_action string";
const contract = {
  DataRequest: data,
  DataResponse: data,
  PublishRequest: data,
  DataPacket: hub,
  HubPushResponse: hub,
  HubPushRequest:
    "1 metadata map, 2 payload Struct, 3 inputs Struct, 4 audio AudioFrame, 5 video VideoFrame, 6 binary BinaryFrame, 7 transports []TransportDescriptor, 8 envelope StreamEnvelope",
  AudioFrame: "1 pcm bytes, 2 sample_rate_hz int32, 3 channels int32, 4 codec string, 5 timestamp_ms uint64",
  VideoFrame:
    "1 payload bytes, 2 codec string, 3 width uint32, 4 height uint32, 5 timestamp_ms uint64, 6 raw bool",
  BinaryFrame: "1 payload bytes, 2 mime_type string, 3 timestamp_ms uint64",
  TransportDescriptor: "1 name string, 2 kind string, 3 mode string, 5 typed_config TransportConfig",
  TransportConfig: "1 transport_ref string, 2 mode_reason string",
  StreamEnvelope:
    "1 stream_id string, 2 sequence uint64, 3 partition string, 4 chunk_id string, 5 chunk_index uint32, 6 chunk_count uint32, 7 chunk_bytes uint32, 8 total_bytes uint32",
  ControlRequest: control,
  ControlResponse: `${control}, 5 error ControlError`,
  ControlError: "1 code int32, 2 message string, 3 details map",
  FlowControl:
    "1 ack uint64, 2 credits_messages uint32, 3 credits_bytes uint32, 6 partition_acks []PartitionAck, 7 signal FlowControlSignal",
  PartitionAck: "1 partition string, 2 ack uint64",
  ProcessRequest: "1 packet DataPacket, 2 flow FlowControl",
  ProcessResponse: "1 packet DataPacket, 2 flow FlowControl",
  BindingInfo:
    "1 transport_ref string, 2 driver string, 3 endpoint string, 4 audio_codecs []string, 5 video_codecs []string, 6 payload bytes, 7 binary_types []string, 8 protocol_version string",
};

function describeField({ number, name, fieldKind, message, enum: enumeration, scalar }) {
  const type =
    fieldKind === "map" ? "map" : (message?.name ?? enumeration?.name ?? ScalarType[scalar].toLowerCase());
  return `${number} ${name} ${fieldKind === "list" ? "[]" : ""}${type}`;
}

test("every message has the contract's field numbers, names and types", () => {
  const files = [
    file_transport_v1_packet,
    file_transport_v1_control,
    file_transport_v1_connector,
    file_transport_v1_hub,
  ];
  const described = files
    .flatMap(({ messages }) => messages)
    .map(({ name, fields }) => [name, fields.map(describeField).join(", ")]);
  expect(Object.fromEntries(described)).toEqual(contract);
});

test("the enums have the contract's numbers", () => {
  const numbered = ({ values }) => values.map(({ number, localName }) => `${number} ${localName}`).join(", ");
  expect(numbered(FlowControlSignalSchema)).toBe("0 UNSPECIFIED, 1 PAUSE, 2 RESUME");
  expect(numbered(ControlActionSchema)).toBe(
    "0 UNSPECIFIED, 1 NOOP, 2 START, 3 STOP, 4 START_UPSTREAM, 5 STOP_UPSTREAM, 6 START_DOWNSTREAM, 7 STOP_DOWNSTREAM, 8 HEARTBEAT, 9 CONNECTOR_READY, 10 CONNECTOR_CAPABILITIES, 11 HANDOFF_DRAINING, 12 HANDOFF_CUTOVER, 13 HANDOFF_READY, 14 ACK, 15 ERROR, 16 CODEC_SELECT",
  );
});

test("the calls have the contract's paths, and all stream both ways", () => {
  const methods = [TransportConnectorService, HubService].flatMap((service) => service.methods);
  expect(methods.map(({ parent, name, methodKind }) => `${parent.typeName}/${name} ${methodKind}`)).toEqual([
    "transport.v1.TransportConnectorService/Data bidi_streaming",
    "transport.v1.TransportConnectorService/Control bidi_streaming",
    "transport.v1.TransportConnectorService/HubPush bidi_streaming",
    "transport.v1.HubService/Process bidi_streaming",
  ]);
});
