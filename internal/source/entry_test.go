package source

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/freshd/freshd/internal/parse/text"
)

func TestAMessageKeepsItsDotsAndLosesItsSecrets(t *testing.T) {
	for said, want := range map[string]string{
		"cannot open ../hunter2/ca.pem.": "cannot open ../xxxxx/ca.pem. Retrying.",
		"still loading... try later":     "still loading... try later. Retrying.",
	} {
		if got := (secrets{"hunter2"}).clean(text.Cause(errors.New(said)) + ". Retrying."); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAPasswordFileReadsAsPeopleSaveIt(t *testing.T) {
	const refused = ""
	for saved, want := range map[string]string{
		"p w#": "p w#", "pw\n": "pw", "pw \r\n\r\n": "pw ", "\xef\xbb\xbfpw\r\n": "pw", "\xff\xfep\x00w\x00\r\x00\n\x00": "pw",
		"": refused, "\n": refused, "user\npw\n": refused, strings.Repeat("pw", 3000): refused,
	} {
		path := filepath.Join(t.TempDir(), "password")
		if err := os.WriteFile(path, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := readSecret(path)
		if got != want || (err != nil) != (want == refused) || err != nil && !strings.HasPrefix(err.Error(), path+" must hold") {
			t.Errorf("%.20q gave %q, %v", saved, got, err)
		}
	}
}
