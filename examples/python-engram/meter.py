"""An engram that answers each frame of 16-bit audio with its peak. Usage: meter.py RUN STEP"""

import asyncio
import os
import struct
import sys
from collections import deque
from collections.abc import AsyncIterator
from typing import TypeVar
from urllib.parse import urlsplit

import grpc
from transport.v1.connector_pb2 import ControlRequest, DataRequest, DataResponse
from transport.v1.connector_pb2_grpc import TransportConnectorServiceStub
from transport.v1.control_pb2 import CONTROL_ACTION_ACK, FlowControl

Headers = tuple[tuple[str, str], ...]
Item = TypeVar("Item")

# A frame may have 10 MiB, and gRPC takes only 4 MiB unless it is told otherwise.
CHANNEL_OPTIONS = [("grpc.max_receive_message_length", 48 * 2**20)]
RECONNECT_SECONDS = 0.5


def answer(packet: DataResponse) -> DataRequest | None:
    """The engram's own work. The rest of this file is the protocol."""
    if not packet.HasField("audio"):
        return None
    pcm = packet.audio.pcm
    samples = struct.unpack_from(f"<{len(pcm) // 2}h", pcm)
    reply = DataRequest()
    reply.payload.update({"peak": max(map(abs, samples), default=0)})
    return reply


async def items(queue: asyncio.Queue[Item]) -> AsyncIterator[Item]:
    while True:
        yield await queue.get()


class Session:
    """One pair of Data and Control calls. Counts of sent and stored packets start anew with each."""

    def __init__(self) -> None:
        self.replies: asyncio.Queue[DataRequest] = asyncio.Queue()
        self.receipts: asyncio.Queue[ControlRequest] = asyncio.Queue()
        self.sent = 0
        self.stored = 0
        # For each input without a receipt: its sequence, and how many replies must be stored first.
        self.owed: deque[tuple[int, int]] = deque()

    async def run(self, stub: TransportConnectorServiceStub, headers: Headers) -> None:
        data = stub.Data(items(self.replies), metadata=headers)
        control = stub.Control(items(self.receipts), metadata=headers)
        try:
            await asyncio.gather(self.read_packets(data), self.read_acks(control))
        finally:
            data.cancel()
            control.cancel()

    async def read_packets(self, data: grpc.aio.StreamStreamCall) -> None:
        newest = 0
        async for packet in data:
            sequence = packet.envelope.sequence
            # Weir sends a packet again when its receipt is slow to come.
            if 0 < sequence <= newest:
                continue
            reply = answer(packet)
            if reply is not None:
                self.replies.put_nowait(reply)
                self.sent += 1
            if sequence:
                newest = sequence
                self.owed.append((sequence, self.sent))
                self.send_receipt()

    async def read_acks(self, control: grpc.aio.StreamStreamCall) -> None:
        async for message in control:
            self.stored = max(self.stored, message.flow.ack)
            self.send_receipt()

    def send_receipt(self) -> None:
        """Finishes an input only once its reply is stored, so that a crash loses neither."""
        finished = 0
        while self.owed and self.owed[0][1] <= self.stored:
            finished, _ = self.owed.popleft()
        if finished:
            self.receipts.put_nowait(ControlRequest(action=CONTROL_ACTION_ACK, flow=FlowControl(ack=finished)))


async def serve(address: str, headers: Headers) -> int:
    """Serves the step until its run ends, and returns the exit code."""
    while True:
        try:
            async with grpc.aio.insecure_channel(address, CHANNEL_OPTIONS) as channel:
                await Session().run(TransportConnectorServiceStub(channel), headers)
        except grpc.aio.AioRpcError as error:
            phase = error.trailing_metadata().get("weir-run-phase")
            if phase:
                print(f"The run has ended: {phase}")
                return 0
            print(f"{error.code().name}: {error.details()}", file=sys.stderr)
            if error.code() != grpc.StatusCode.UNAVAILABLE:
                return 1
        await asyncio.sleep(RECONNECT_SECONDS)


def main() -> int:
    token = os.environ.get("WEIR_TOKEN")
    url = urlsplit(os.environ.get("WEIR_URL") or "http://127.0.0.1:7400")
    if len(sys.argv) != 3 or not token or url.scheme != "http":
        print("Usage: WEIR_TOKEN=TOKEN [WEIR_URL=http://HOST:PORT] meter.py RUN STEP", file=sys.stderr)
        return 2
    _, run, step = sys.argv
    headers = (("authorization", f"Bearer {token}"), ("storyrun-name", run), ("current-step-id", step))
    return asyncio.run(serve(url.netloc, headers))


if __name__ == "__main__":
    sys.exit(main())
