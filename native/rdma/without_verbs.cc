// Takes the place of this directory's other sources where the verbs header is missing.
#include "rdma/survey.h"

namespace torte::rdma {

Survey survey() {
  return {"Torte was built without the verbs header: install libibverbs-dev and build it again",
          {}};
}

}  // namespace torte::rdma
