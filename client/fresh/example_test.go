package fresh_test

import (
	"fmt"
	"log"
	"net/http"

	"github.com/freshd/freshd/client/fresh"
)

func ExampleParseSession() {
	_, err := fresh.ParseSession("f1.AO77v6kOgKDxwrE0lfu-uAsBAKiAgIAwB_kOYQ")
	fmt.Println(err)
	_, err = fresh.ParseSession("f1.AO77v6kOgKDxwrE0lfu")
	fmt.Println(err)
	// Output:
	// <nil>
	// fresh: the session's text is damaged or cut short
}

// A cookie carries a user's session from one request to the next.
func ExampleWithSession() {
	http.HandleFunc("/orders", func(w http.ResponseWriter, r *http.Request) {
		var text string
		if cookie, err := r.Cookie("fresh"); err == nil {
			text = cookie.Value
		}
		session, err := fresh.ParseSession(text)
		if err != nil {
			log.Print(err) // the session is still safe to use
		}
		page := queries(r.WithContext(fresh.WithSession(r.Context(), session)))
		http.SetCookie(w, &http.Cookie{Name: "fresh", Value: session.String(), Path: "/", HttpOnly: true})
		fmt.Fprint(w, page)
	})
}

// queries stands in for the application's own, on db.Primary and db.Replicas.
func queries(*http.Request) string { return "" }
