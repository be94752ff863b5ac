// Package suite holds the tests that every adapter passes, against real servers and a real daemon.
package suite
