"""Trains Cluster-GCN with PyTorch Geometric's own sampler, on Cutwater's parts in place of METIS's.

pip install "torch<2.16" torch_geometric
python examples/pyg/cluster_gcn.py
"""

import torch
from torch_geometric.data import Data
from torch_geometric.loader import ClusterData, ClusterLoader
from torch_geometric.nn import GraphSAGE
from torch_geometric.utils import stochastic_blockmodel_graph

import cutwater

PARTS, CLASSES, CLASS_SIZE, EPOCHS = 16, 8, 400, 10


class CutwaterClusters(ClusterData):
    """`ClusterData` takes no assignment, so this replaces the method with which it calls METIS."""

    def _metis(self, edge_index: torch.Tensor, num_nodes: int) -> torch.Tensor:
        self.result = cutwater.partition(
            edge_index, self.num_parts, "edge-cut", undirected=True, vertices=num_nodes
        )
        return torch.from_numpy(self.result.vertex_parts)


def communities() -> Data:
    """A graph whose features alone are too noisy to tell the classes. Put your own `Data` here."""
    edge_index = stochastic_blockmodel_graph([CLASS_SIZE] * CLASSES, 0.03 * torch.eye(CLASSES) + 0.0005)
    y = torch.arange(CLASSES).repeat_interleave(CLASS_SIZE)
    x = torch.eye(CLASSES)[y] + torch.randn(len(y), CLASSES)
    return Data(x=x, edge_index=edge_index, y=y, train_mask=torch.rand(len(y)) < 0.5)


def main() -> None:
    torch.manual_seed(0)
    data = communities()
    clusters = CutwaterClusters(data, PARTS, log=False)
    kept = sum(clusters[part].num_edges for part in range(PARTS))
    print(clusters.result)
    print(f"The clusters keep {kept / data.num_edges:.1%} of the edges.")

    model = GraphSAGE(CLASSES, 32, num_layers=2, out_channels=CLASSES)
    optimiser = torch.optim.Adam(model.parameters(), lr=0.01)
    for _ in range(EPOCHS):
        for batch in ClusterLoader(clusters, batch_size=4, shuffle=True):
            optimiser.zero_grad()
            scores = model(batch.x, batch.edge_index)[batch.train_mask]
            torch.nn.functional.cross_entropy(scores, batch.y[batch.train_mask]).backward()
            optimiser.step()
    is_right = model(data.x, data.edge_index).argmax(dim=1) == data.y
    print(f"Accuracy on the other vertices: {is_right[~data.train_mask].float().mean():.1%}")


if __name__ == "__main__":
    main()
