// An engram on the real Go SDK that prints what happens to it. The step's `with` says what it does.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"mime"
	"os/signal"
	"strings"
	"syscall"
	"time"

	sdk "github.com/bubustack/bubu-sdk-go"
	"github.com/bubustack/bubu-sdk-go/engram"
)

type probe struct {
	// How many numbered messages it sends at the start.
	Produce int `mapstructure:"produce"`
	// How many messages it gathers before it finishes them all at once.
	Batch int `mapstructure:"batch"`
}

// Longer than the 30 s for which the SDK waits for a send by default.
const longWait = 33 * time.Second

func (p *probe) Init(_ context.Context, with probe, _ *engram.Secrets) error {
	*p = with
	return nil
}

func (p *probe) Stream(ctx context.Context, in <-chan engram.InboundMessage, out chan<- engram.StreamMessage) error {
	fmt.Println("stream began")
	if err := p.produce(ctx, out); err != nil {
		return err
	}
	var held []engram.InboundMessage
	for message := range in {
		describe(message)
		if held = append(held, message); len(held) < p.Batch {
			continue
		}
		for _, each := range held {
			each.Done()
		}
		held, p.Batch = nil, 0
	}
	return ctx.Err()
}

func (p *probe) produce(ctx context.Context, out chan<- engram.StreamMessage) error {
	for n := 1; n <= p.Produce; {
		payload := fmt.Appendf(nil, `{"n":%d,"pad":%q}`, n, strings.Repeat("x", 200))
		select {
		case out <- engram.StreamMessage{Payload: payload}:
			n++
		case <-time.After(longWait):
			fmt.Println("held back")
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func describe(message engram.InboundMessage) {
	seen := map[string]any{"kind": message.Kind, "metadata": message.Metadata, "bytes": len(message.Payload)}
	if len(message.Payload) < 1000 {
		seen["payload"] = string(message.Payload)
	}
	if message.Audio != nil {
		seen["codec"] = message.Audio.Codec
	}
	if message.Binary != nil {
		seen["mimeType"] = message.Binary.MimeType
		_, seen["parameters"], _ = mime.ParseMediaType(message.Binary.MimeType)
	}
	if original, ok := message.Metadata["weir-original-mime-type"]; ok {
		_, _, err := mime.ParseMediaType(strings.TrimSpace(original))
		seen["originalParses"] = err == nil
	}
	line, _ := json.Marshal(seen)
	fmt.Printf("got %s\n", line)
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	if err := sdk.StartStreaming(ctx, &probe{}); err != nil && ctx.Err() == nil {
		log.Fatal(err)
	}
}
