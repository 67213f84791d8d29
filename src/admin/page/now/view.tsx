import { type ClusterStatus, rowsOf } from "../../../cluster/facts/status.ts";
import type { Block, Now } from "../../../oversight/views.ts";
import { Blocks } from "../blocks/list.tsx";
import { Card, Live } from "../parts.tsx";
import type { Polled } from "../polling.ts";
import { Room } from "./room.tsx";
import { Users } from "./users.tsx";

interface Props {
  now: Polled<Now>;
  blocks: Polled<Block[]>;
  cluster: Polled<ClusterStatus>;
}

export const NowView = ({ now, blocks, cluster }: Props) => (
  <div class="columns">
    <Live of={now}>
      {(data) => (
        <>
          <Room now={data} />
          <Users now={data} blocks={blocks.data ?? []} />
        </>
      )}
    </Live>
    <div class="stack">
      <Blocks blocks={blocks} />
      <Card title="Cluster">
        <Live of={cluster}>
          {(status) => (
            <dl class="pairs">
              {rowsOf(status).map(([label, value]) => (
                <div key={label}>
                  <dt>{label}</dt>
                  <dd>{value}</dd>
                </div>
              ))}
            </dl>
          )}
        </Live>
      </Card>
    </div>
  </div>
);
