// SPDX-License-Identifier: BSD-2-Clause

// Usage: client URL URL
//
// An application of the Go client that knows nothing of Grapevine. After printing "restart" it
// waits for the second server to go and come back.
package main

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"os"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

const patience = 20 * time.Second

var near, far *nats.Conn
var reconnected = make(chan bool, 8)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func expect(got, wanted any) {
	if !reflect.DeepEqual(got, wanted) {
		log.Panicf("got %v, wanted %v", got, wanted)
	}
}

func listen(subject string) *nats.Subscription {
	sub := must(far.SubscribeSync(subject))
	check(far.Flush())
	return sub
}

func publishing() {
	sub := listen("go.plain")
	large := bytes.Repeat([]byte("0123456789"), 200000)
	for i := 0; i < 5000; i++ {
		check(near.Publish("go.plain", []byte(strconv.Itoa(i))))
	}
	check(near.Publish("go.plain", large))
	for i := 0; i < 5000; i++ {
		expect(string(must(sub.NextMsg(patience)).Data), strconv.Itoa(i))
	}
	expect(bytes.Equal(must(sub.NextMsg(patience)).Data, large), true)
}

func wildcards() {
	one := must(far.SubscribeSync("go.*.x"))
	rest := listen("go.w.>")
	for _, subject := range []string{"go.w", "go.w.y.z", "go.a/b.x"} {
		check(near.Publish(subject, nil))
	}
	expect(must(one.NextMsg(patience)).Subject, "go.a/b.x")
	expect(must(rest.NextMsg(patience)).Subject, "go.w.y.z")
}

func headers() {
	sub := listen("go.headers")
	message := nats.NewMsg("go.headers")
	for i := 0; i < 100; i++ {
		message.Header.Add("Key-"+strconv.Itoa(i%40), strings.Repeat("v", i+1))
	}
	check(near.PublishMsg(message))
	expect(must(sub.NextMsg(patience)).Header, message.Header)
}

func serve(message *nats.Msg) {
	check(message.Respond(append([]byte("re "), message.Data...)))
}

func requests() {
	must(far.Subscribe("go.service", serve))
	check(far.Flush())
	for i := 0; i < 200; i++ {
		text := strconv.Itoa(i)
		expect(string(must(near.Request("go.service", []byte(text), patience)).Data), "re "+text)
	}
	_, err := near.Request("go.nobody", nil, patience)
	expect(err, nats.ErrNoResponders)
}

func jetstream() {
	_, err := must(near.JetStream()).AddStream(&nats.StreamConfig{Name: "s"})
	var refusal *nats.APIError
	expect(errors.As(err, &refusal), true)
	expect(refusal.ErrorCode, nats.JSErrCodeJetStreamNotEnabled)
}

// One worker drains halfway, and every job is still done once.
func queuesAndDraining() {
	const jobs = 2000
	type result struct{ worker, job int }
	done := make(chan result, 2*jobs)
	var subs []*nats.Subscription
	for i := 0; i < 2; i++ {
		worker := i
		subs = append(subs, must(far.QueueSubscribe("go.jobs", "workers", func(m *nats.Msg) {
			done <- result{worker, must(strconv.Atoi(string(m.Data)))}
		})))
	}
	check(far.Flush())
	seen, shares := map[int]bool{}, [2]int{}
	for i := 0; i < jobs; i++ {
		check(near.Publish("go.jobs", []byte(strconv.Itoa(i))))
	}
	for len(seen) < jobs {
		select {
		case r := <-done:
			expect(seen[r.job], false)
			seen[r.job] = true
			shares[r.worker]++
			if len(seen) == jobs/2 {
				check(subs[0].Drain())
			}
		case <-time.After(patience):
			log.Panicf("%d of %d jobs were done", len(seen), jobs)
		}
	}
	expect(shares[0] > 0 && shares[1] > 0, true)
}

func restart() {
	fmt.Println("restart")
	<-reconnected
	check(far.FlushTimeout(patience))
	expect(string(must(near.Request("go.service", []byte("back"), patience)).Data), "re back")
}

// What a draining connection has published arrives, though it closes at once.
func closing() {
	sub := listen("go.last")
	check(near.Publish("go.last", []byte("bye")))
	check(near.Drain())
	expect(string(must(sub.NextMsg(patience)).Data), "bye")
}

func main() {
	urls := os.Args[1:]
	near = must(nats.Connect(urls[0]))
	far = must(nats.Connect(urls[1], nats.ReconnectWait(100*time.Millisecond),
		nats.MaxReconnects(300), nats.ReconnectHandler(func(*nats.Conn) { reconnected <- true })))
	_, err := nats.Connect(urls[0], nats.Secure())
	expect(err, nats.ErrSecureConnWanted)
	for _, step := range []func(){publishing, wildcards, headers, requests, jetstream,
		queuesAndDraining, restart, closing} {
		step()
	}
	fmt.Println("passed")
}
