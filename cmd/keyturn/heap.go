package main

import (
	"runtime"
	"runtime/debug"
	"time"
)

// tendHeap fits the garbage collector to a server whose live heap is only a MiB or two, until stop is called.
//
// So small a heap would be collected a hundred times a second under load. The ballast makes it look larger, and takes no real
// memory while its pages are untouched. At rest the garbage of polling would slowly fill that room, so it is handed back. Under load, that is one more collection in hundreds.
func tendHeap() (stop func()) {
	debug.FreeOSMemory() // or the ballast may get pages that held garbage, which Go would touch to clear them
	ballast, done := make([]byte, 8<<20), make(chan struct{})
	go func() {
		defer runtime.KeepAlive(ballast)
		for wait := time.Second; ; wait = 15 * time.Second {
			select {
			case <-done:
				return
			case <-time.After(wait):
				debug.FreeOSMemory()
			}
		}
	}()
	return func() { close(done) }
}
