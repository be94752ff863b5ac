package group

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"go.etcd.io/etcd/pkg/v3/ioutil"

	"github.com/freshd/freshd/internal/daemon/embedded"
)

// era rises with each recovery of a group, and is 0 before the first. A recovered folder keeps etcd's IDs, so
// only its era tells it from the data that it has displaced. It is stored beside that data.
type era int64

const eraFile = "freshd.era"

func readEra(folder *embedded.Folder) (era, error) {
	path := filepath.Join(folder.Path, eraFile)
	saved, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) || !folder.HasMember() {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	number, err := strconv.ParseInt(strings.TrimSpace(string(saved)), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%s is damaged; copy it from another member, or empty the folder", path)
	}
	return era(number), nil
}

// next goes by the clock too, as a backup does not know of the recoveries since it was made.
func (e era) next() era { return max(e+1, era(time.Now().UnixMilli())) }

func (e era) write(folder *embedded.Folder) error {
	return ioutil.WriteAndSyncFile(filepath.Join(folder.Path, eraFile), fmt.Appendln(nil, int64(e)), 0o600)
}
