package actors

import (
	"context"
	"errors"
	"log/slog"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyturn/keyturn/internal/text/redact"
)

var errPanicked = errors.New("a panic was recovered; the log has its stack")

// The actors hold nothing that a failed message can corrupt, and a restart would
// drop the commit that a child has in hand. So they resume, however often.
var resumeAlways = actor.NewOneForOneStrategy(0, 0, func(any) actor.Directive { return actor.ResumeDirective })

func newActorSystem(logger *slog.Logger) *actor.ActorSystem {
	quiet := slog.New(warningsOnly{logger.Handler()})
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return quiet }))
	system.EventStream.Subscribe(func(event any) {
		if resumed, ok := event.(*actor.SupervisorEvent); ok {
			logger.Error("an actor panicked outside any request's work, and was resumed",
				"panic", redact.Panic(resumed.Reason))
		}
	})
	return system
}

func (r *Runtime) spawn(a actor.Actor, options ...actor.PropsOption) *actor.PID {
	options = append(options, actor.WithGuardian(resumeAlways), actor.WithSupervisor(resumeAlways))
	return r.system.Root.Spawn(actor.PropsFromProducer(func() actor.Actor { return a }, options...))
}

// catchPanic runs one request's work, and turns a panic in it into that request's error.
func (r *Runtime) catchPanic(work func() error) (err error) {
	defer func() {
		if recovered := recover(); recovered != nil {
			r.logger.Error("panic in an actor", "panic", redact.Panic(recovered), "stack", redact.Stack())
			err = errPanicked
		}
	}()
	return work()
}

// warningsOnly drops protoactor's Info lines, which print whole messages.
type warningsOnly struct{ slog.Handler }

func (h warningsOnly) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && h.Handler.Enabled(ctx, level)
}
