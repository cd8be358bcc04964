// Command go-engram reads text out word by word, and falls silent when it is interrupted.
package main

import (
	"context"
	"encoding/json"
	"log"
	"os/signal"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	sdk "github.com/bubustack/bubu-sdk-go"
	"github.com/bubustack/bubu-sdk-go/engram"
)

// config is the step's `with`.
type config struct {
	WordMs int `mapstructure:"wordMs"`
}

type reader struct {
	perWord time.Duration
	// The number of the latest interrupt of this step.
	interrupt atomic.Int64
}

func (r *reader) Init(_ context.Context, with config, _ *engram.Secrets) error {
	r.perWord = time.Duration(with.WordMs) * time.Millisecond
	return nil
}

func (r *reader) Stream(ctx context.Context, in <-chan engram.InboundMessage, out chan<- engram.StreamMessage) error {
	for message := range in {
		if err := r.read(ctx, message, out); err != nil {
			return err
		}
		// Also for a message that was skipped, or Weir would keep it for the step's next engram.
		message.Done()
	}
	return ctx.Err()
}

func (r *reader) read(ctx context.Context, message engram.InboundMessage, out chan<- engram.StreamMessage) error {
	var said struct {
		Text string `json:"text"`
	}
	if json.Unmarshal(message.Payload, &said) != nil {
		return nil
	}
	for _, word := range strings.Fields(said.Text) {
		if r.isInterrupted(message) {
			return nil
		}
		payload, err := json.Marshal(map[string]string{"word": word})
		if err != nil {
			return err
		}
		select {
		case out <- engram.StreamMessage{Payload: payload}:
		case <-ctx.Done():
			return ctx.Err()
		}
		time.Sleep(r.perWord)
	}
	return nil
}

// HandleControlDirective runs beside Stream, and is how an engram hears of an interrupt.
func (r *reader) HandleControlDirective(_ context.Context, directive engram.ControlDirective) (*engram.ControlDirective, error) {
	if own, err := strconv.ParseInt(directive.Metadata["own"], 10, 64); err == nil && directive.Type == "interrupt" {
		r.interrupt.Store(own)
	}
	return nil, nil
}

// A stamp is NUMBER:SENDER, where the number is the latest interrupt that the message has outlasted.
// One without a sender is never interrupted.
func (r *reader) isInterrupted(message engram.InboundMessage) bool {
	number, sender, _ := strings.Cut(message.Metadata["weir-stamp"], ":")
	outlasted, err := strconv.ParseInt(number, 10, 64)
	return err == nil && sender != "" && outlasted < r.interrupt.Load()
}

func main() {
	// `weir connect` sends SIGTERM when the run ends.
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	if err := sdk.StartStreaming(ctx, &reader{}); err != nil && ctx.Err() == nil {
		log.Fatal(err)
	}
}
